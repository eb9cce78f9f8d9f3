"""What `auto` knows of the paper's models: closed forms, column generation, branching and maximum flows."""
