"""Checked by strict mypy against the installed wheel. An `ignore` that is not needed fails that check."""

import evagg

cost: float = evagg.plan("h", "p", timezone="UTC").energy_cost
evagg.backtest("h", "p", "f", start="2025-01-01", days=7, timezone="UTC")
evagg.sweep("h", "p", start="2025-01-01", days=7, vary="weeks=2,4")
evagg.convert("prices", "p", timezone="UTC")
evagg.solve("case.json", backend="pulp")
evagg.crosscheck("case.json", backend="pulp,linopy")
evagg.export("case.json", format="lp")
evagg.dispatch("purchase", "plugged", at="now", timezone="UTC")
evagg.profiles("schedule", ocpp="1.6")
evagg.fetch("omie", "ES", start="2025-01-01", days=2, out="prices.csv")
evagg.plan(**evagg.read_config("evagg.toml", "plan"))
evagg.demo("out", days=2)
evagg.benchmark(vehicles=[10])

evagg.plan("h", "p", timezon="UTC")  # type: ignore[call-arg]
evagg.plan("h", "p", weeks="four")  # type: ignore[arg-type]
evagg.backtest("h", "p", start="2025-01-01", days=7, timezon="UTC")  # type: ignore[call-arg]
evagg.sweep("h", "p", days=7)  # type: ignore[call-arg]
evagg.sweep("h", "p", start="2025-01-01", days=7, vary="weeks=2,4", timezon="UTC")  # type: ignore[call-arg]
evagg.convert("prices", "p", timezon="UTC")  # type: ignore[call-arg]
evagg.solve("case.json", backen="pulp")  # type: ignore[call-arg]
evagg.crosscheck("case.json", backen="pulp")  # type: ignore[call-arg]
evagg.export("case.json", format="lp", metod="robust")  # type: ignore[call-arg]
evagg.dispatch("purchase", "plugged", at="now", timezon="UTC")  # type: ignore[call-arg]
evagg.profiles("schedule", ocpp="1.6", volt=230)  # type: ignore[call-arg]
evagg.fetch("omie", "ES", day=2)  # type: ignore[call-arg]
evagg.demo("out", day=2)  # type: ignore[call-arg]
evagg.benchmark(vehicle=[10])  # type: ignore[call-arg]
