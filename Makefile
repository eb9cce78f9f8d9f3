PYTHON ?= python3
.PHONY: demo serve test bench targets docs clean

demo: .venv/ready
	.venv/bin/evagg demo

serve: .venv/ready
	.venv/bin/pip install --quiet --editable '.[serve]'
	.venv/bin/evagg serve --demo $(ARGS)

test: .venv-dev/ready
	.venv-dev/bin/pytest --numprocesses 2 --dist worksteal
	@echo "Skipped: the slow tests, and the pages in Chromium. .ci/run runs them; so does pytest -m 'slow or browser'."
	@PATH="$$PATH:/usr/sbin"; command -v mosquitto >/dev/null || echo "Skipped too: MQTT, since Mosquitto is not installed."

bench: .venv-dev/ready
	.venv-dev/bin/pytest bench/benchmarks.py --benchmark-columns=median,iqr,rounds \
		$(if $(SAVE),--benchmark-save=$(SAVE)) $(if $(COMPARE),--benchmark-compare='*_$(COMPARE)') $(ARGS)

targets: .venv-dev/ready
	.venv-dev/bin/python -m evagg.bench.targets $(ARGS)

docs: .venv-dev/ready
	.venv-dev/bin/python -m evagg.formulation.models > docs/equations.md
	.venv-dev/bin/python -m evagg.cli.reference docs
	.venv-dev/bin/mkdocs build

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/pip install --quiet --editable .
	touch $@

.venv-dev/ready: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	.venv-dev/bin/pip install --quiet --editable '.[dev]'
	touch $@

clean:
	rm -rf .venv .venv-dev build site evagg-demo *.egg-info
