site_name: cre_bayes
theme:
  name: material
  font: false
nav:
  - index.md
  - results.md
  - method.md
  - learners.md
  - pymc.md
  - data.md
  - checks.md
  - large-data.md
  - saving.md
  - from-r.md
  - simulations.md
  - stress.md
  - real-studies.md
  - benchmarks.md
  - architecture.md
  - reference.md
validation:
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            docstring_style: numpy
            docstring_options: {warn_unknown_params: false, warn_missing_types: false}
            show_root_heading: true
            show_source: false
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
