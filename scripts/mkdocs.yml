# Built by scripts/site. Pages that are not in docs/ come from site_pages.py.
site_name: jaxinv
docs_dir: ../docs
site_dir: ../build/site
use_directory_urls: false # so that links also work with no server
hooks: [site_pages.py]

theme:
  name: material
  font: false # or each page would fetch them
  features: [navigation.tabs, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      slugify: !!python/object/apply:pymdownx.slugs.slugify { kwds: { case: lower } } # as GitHub's

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [..]
          options:
            extensions: [site_reference.py]
            docstring_section_style: list
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - Home: index.md
  - Tutorial: tutorial.md
  - How-to:
      - how-to/priors.md
      - how-to/refraction.md
      - how-to/runs.md
      - how-to/devices.md
      - how-to/extending.md
      - how-to/sippi.md
      - Examples: [how-to/examples.md] # and a page for each script that it links to
      - contributing.md
  - Reference:
      - reference/problem-file.md
      - reference/priors.md
      - reference/forward-models.md
      - reference/samplers.md
      - reference/files.md
      - reference/commands.md
      - reference/results.md
      - reference/run-folder.md
      - Python API: [reference/python.md] # and a page for each group of names
      - reference/glossary.md
      - changelog.md
      - licence.md
  - Method:
      - method/sampling.md
      - method/convergence.md
      - method/validation.md
      - method/performance.md
      - method/architecture.md
      - method/bibliography.md
