site_name: toll_opt
site_description: Design road tolls, verify them, and see who wins and who loses.
strict: true
use_directory_urls: false  # so that the site also opens from a folder
hooks: [docs/site_layout.py]
watch: [README.md, models, notebooks, toll_opt]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # the site makes no request for fonts
  palette: { primary: custom }
  icon: { logo: material/road-variant }
  features: [content.code.copy, navigation.footer, navigation.sections, navigation.tabs]
extra_css: [docs/site.css]

markdown_extensions:
  - tables
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 2
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } }

plugins:
  - search
  - mkdocs-jupyter:
      include: ["*.ipynb"]
      include_source: true
      cache: false
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_toc_entry: false
            show_source: false
            filters: ["!^_"]
            separate_signature: true
            merge_init_into_class: true
            docstring_section_style: list
            docstring_options: { warnings: false }  # one entry may speak of several arguments

nav:
  - Home: README.md
  - Start:
      - docs/getting-started.md
      - docs/tutorial.md
  - How to:
      - docs/inputs.md
      - docs/studies.md
      - docs/outputs.md
      - docs/classes.md
      - docs/scenarios.md
      - docs/embedding.md
      - docs/oracles.md
      - docs/search.md
      - docs/evaluate.md
      - docs/solvers.md
  - Methods:
      - Static tolls:
          - docs/assignment.md
          - docs/first-best.md
          - docs/second-best.md
          - docs/short-of-first-best.md
          - docs/express-lanes.md
          - docs/cordons.md
          - docs/mpec.md
      - Tolls over time:
          - docs/dynamic.md
          - docs/dynamic-model.md
          - docs/bottleneck.md
          - docs/delta-tolling.md
          - docs/microsimulation.md
          - docs/managed-lanes.md
  - Examples:
      - notebooks/nine_node.ipynb
      - notebooks/booth_frontier.ipynb
      - notebooks/classes_and_scenarios.ipynb
      - notebooks/embedding.ipynb
      - notebooks/dynamic_tolls.ipynb
      - notebooks/delta_tolling.ipynb
      - notebooks/managed_lanes.ipynb
      - models/README.md
  - Reference:
      - docs/api.md
      - API reference:
          - docs/reference/toll_opt.md
          - docs/reference/io.md
          - docs/reference/models.md
          - docs/reference/oracles.md
          - docs/reference/report.md
          - docs/reference/dynamic.md
      - docs/benchmarks.md
      - docs/papers.md
      - docs/bibliography.md
      - docs/limits.md
      - docs/architecture.md
      - CONTRIBUTING.md
