site_name: cre_bayes
theme:
  name: material
  font: false
nav:
  - Start: index.md
  - choosing.md
  - Course:
      - course/1-quick-start.md
      - course/2-step-by-step.md
      - course/3-why-propagate-uncertainty.md
      - course/4-forking-paths.md
      - course/5-bayesian-workflow.md
      - course/6-observational-study.md
      - course/7-survival-trial.md
      - course/8-from-rules-to-a-policy.md
      - course/9-air-pollution.md
      - course/10-when-no-rule-is-found.md
      - course/11-imperfect-studies.md
      - course/12-a-trials-subgroup-section.md
      - course/13-from-prior-to-decision.md
  - Using it:
      - results.md
      - steps.md
      - checks.md
      - trials.md
      - studies.md
      - policy.md
      - data.md
      - learners.md
      - own-posterior.md
      - saving.md
      - changelog.md
      - other-tools.md
  - How it works:
      - method.md
      - posterior.md
      - models.md
      - constants.md
      - architecture.md
  - Evidence:
      - simulations.md
      - benchmarks.md
  - API: reference.md
  - references.md
hooks: [docs/hooks.py]
exclude_docs: |
  hooks.py
  __pycache__/
extra_css: [extra.css]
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
            docstring_options: {warn_unknown_params: false}
            show_root_heading: true
            show_source: false
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            filters: ["!^_"]
