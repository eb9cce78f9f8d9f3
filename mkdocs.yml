site_name: evagg
strict: true
use_directory_urls: false
exclude_docs: site/*.py
hooks: [docs/site/mathematics.py]
extra_css: [site/extra.css]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight, toc.integrate]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - tables
  - pymdownx.highlight
  - pymdownx.superfences:
      custom_fences: [{name: math, class: math}]
  - toc:
      permalink: true
      # The same anchors as GitHub's, so that a link works in both.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

nav:
  - Start here: index.md
  - Tutorials:
      - tutorials/modeller.md
      - tutorials/analyst.md
      - tutorials/operator.md
  - Guides:
      - files.md
      - fetch.md
      - results.md
      - methods.md
      - bill.md
      - grid.md
      - discharge.md
      - market.md
      - serve.md
      - operating.md
      - drivers.md
      - wiring.md
      - routine.md
      - dispatch.md
      - chargers.md
      - modelling.md
      - extending.md
  - How it works:
      - model.md
      - controller.md
      - scoring.md
      - performance.md
  - Reference:
      - terms.md
      - flags.md
      - python.md
      - configuration.md
      - server.md
      - inputs.md
      - formats.md
      - output.md
      - cases.md
      - equations.md
