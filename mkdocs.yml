# pip install '.[docs]' && mkdocs build
site_name: jaxur
strict: true
use_directory_urls: false
hooks: [scripts/site_pages.py]
nav:
  - Home: index.md
  - Tutorials:
      - quick-start.md
      - tutorials/outbreak.md
      - tutorials/weekly-routine.md
      - tutorials/simulation-study.md
      - new-york.md
  - How-to:
      - choosing.md
      - from-r.md
      - files.md
      - versions.md
      - check.md
      - rt.md
      - streams.md
      - nowcasting.md
      - weekly-forecast.md
      - forecasting.md
      - hubs.md
      - reports.md
      - fitting.md
      - endemic.md
      - coupled.md
      - inar.md
      - arma.md
      - indicators.md
      - saving.md
      - scaling.md
      - jax-and-numpyro.md
      - own-model.md
  - Reference:
      - command-line.md
      - file-rules.md
      - api.md
      - reference.md
      - benchmarks.md
      - architecture.md
  - Accuracy:
      - accuracy/forecasts.md
      - accuracy/nowcasts.md
      - accuracy/r.md
      - accuracy/checks.md
  - Methods:
      - methods/endemic.md
      - methods/renewal.md
      - methods/coupled.md
      - methods/nowcasting.md
      - methods/pooled.md
      - methods/inar.md
      - methods/arma.md
      - methods/indicators.md
      - methods/computation.md
validation:
  anchors: warn
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }
markdown_extensions: [pymdownx.highlight, pymdownx.superfences]
plugins:
  - search
  - offline
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
