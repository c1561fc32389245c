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
  - Tutorial:
      - tutorial.md
      - real-data.md
      - sippi.md
  - Gallery: [gallery.md] # and a page for each script that it links to
  - How-to:
      - priors.md
      - derived.md
      - fitting.md
      - checking-priors.md
      - forward-models.md
      - samplers.md
      - diagnostics.md
      - results.md
      - devices.md
      - extending.md
      - contributing.md
  - Explanation:
      - sequential-simulation.md
      - training-images.md
      - graph-cuts.md
      - linear.md
      - informed.md
      - guided.md
      - tempering.md
      - studies.md
      - performance.md
      - architecture.md
  - Reference:
      - problem-file.md
      - commands.md
      - files.md
      - run-folder.md
      - Python API: [api.md] # and a page for each group of names
      - glossary.md
      - bibliography.md
      - changelog.md
      - licence.md
