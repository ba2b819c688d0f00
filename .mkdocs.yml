site_name: riskgap
site_description: Confidence bounds on the optimality gap of risk-averse stochastic programs
use_directory_urls: false
theme:
  name: material
  font: false # System fonts, so that the site loads nothing from another host.
  features:
    - content.code.copy
    - navigation.footer
    - navigation.sections
    - search.highlight
    - toc.follow
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css:
  - site.css
hooks:
  - docs/site_hooks.py
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight
  - pymdownx.arithmatex:
      generic: true
      inline_syntax: [dollar]
      block_syntax: [dollar]
  - pymdownx.superfences:
      custom_fences:
        - name: math
          class: arithmatex
          format: !!python/object/apply:pymdownx.arithmatex.arithmatex_fenced_format
            kwds: { mode: generic }
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            extensions: [docs/site_hooks.py:KeepProseTypes]
            filters: ["!^_"]
            heading_level: 3
            line_length: 90
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_root_full_path: false
            show_source: false
nav:
  - Getting started: index.md
  - Tutorials:
      - Capacity planning: capacity.md
      - A portfolio: stocks.md
      - A reservoir: reservoir.md
  - Concepts:
      - The method and the guard: method.md
      - Risk measures: risk-measures.md
  - Your problem:
      - Models and laws: problems.md
      - cvxpy and Pyomo: cvxpy-and-pyomo.md
      - Portfolios and histories: portfolios.md
      - Multistage problems: multistage.md
      - Files: files.md
      - A solver of your own: own-solver.md
  - Running:
      - Bounds and comparisons: bounds.md
      - Time, solvers and workers: solvers.md
      - Results, plots and the command: results.md
  - The evidence: evidence.md
  - API reference: reference.md
  - Contributing: contributing.md
