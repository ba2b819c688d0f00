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
  - Overview: index.md
  - Getting started: getting-started.md
  - Tutorials:
      - Capacity planning: capacity.md
      - A portfolio: stocks.md
      - A reservoir: reservoir.md
  - Concepts:
      - The method: method.md
      - Risk measures: risk-measures.md
  - Problems:
      - Kinds of problem: problems.md
      - Portfolios: portfolios.md
      - Multistage problems: multistage.md
      - Distributions: distributions.md
      - SMPS files: smps.md
      - Tables and candidates: tables.md
      - Pyomo models: pyomo.md
      - cvxpy models: cvxpy.md
  - Running:
      - The default: default.md
      - Procedures and sample sizes: procedures.md
      - A history of returns: history.md
      - Comparing decisions: comparing.md
      - Solvers: solvers.md
      - Two-stage problems at speed: recourse.md
      - Integers: integers.md
      - Parallel runs: parallel.md
      - Results: results.md
      - Plots: plots.md
      - The command: command.md
  - Measurements:
      - Coverage: coverage.md
      - Performance: performance.md
      - Published optima: validation.md
  - Reference:
      - API reference: reference.md
      - Architecture: architecture.md
