"""Results for people: tables, figures, and the pages made of them."""
