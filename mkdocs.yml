site_name: robusttune
use_directory_urls: false  # so that site/index.html also opens from a disk
hooks: [docs/hooks.py]  # makes index.md, changelog.md, contributing.md and reference/
exclude_docs: |
  hooks.py
  __pycache__/
not_in_nav: files/
watch: [README.md, CONTRIBUTING.md, CHANGELOG.md]

nav:
  - Home: index.md
  - Learn:
      - tutorial.md
      - from-optuna.md
      - concepts.md
      - warnings.md
  - Guides:
      - tuner.md
      - tuning-again.md
      - budgets.md
      - stopping.md
      - measures.md
      - dashboard.md
      - storage.md
      - optuna.md
      - scikit-learn.md
      - recipes.md
      - cli.md
      - Audit: audit.md
      - service.md
      - systems.md
  - Reference:
      - Overview: reference.md
      - reference/robusttune.md
      - reference/robusttune_optuna.md
      - reference/robusttune_sklearn.md
      - reference/robusttune.bandits.md
      - reference/commands.md
      - reference/routes.md
  - Background:
      - Method: method.md
      - paper.md
      - paper-tables.md
      - benchmarks.md
      - threat-model.md
      - changelog.md
      - contributing.md

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # nothing is loaded from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections]
  palette:
    - media: "(prefers-color-scheme: light)"
      scheme: default
    - media: "(prefers-color-scheme: dark)"
      scheme: slate
extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., integrations]
          options:
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            docstring_section_style: list
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
