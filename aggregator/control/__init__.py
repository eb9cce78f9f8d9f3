"""From what is known of a site now to what each car may draw. The backtest, `dispatch` and `serve` all run `step`."""
