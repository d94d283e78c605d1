# `make docs` builds the manual into site/. The hooks in scripts/manual/ say how.
site_name: simaka
strict: true
use_directory_urls: false
hooks: [scripts/manual/reference.py, scripts/manual/repository.py]
watch: [src]

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.tabs, navigation.footer, search.highlight]
  palette:
    - {media: "(prefers-color-scheme: light)", scheme: default}
    - {media: "(prefers-color-scheme: dark)", scheme: slate}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - admonition
  - sane_lists
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # These anchors are the ones that GitHub gives to the same headings.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [src]
          options:
            extensions: [scripts/manual/signatures.py]
            docstring_style: google
            docstring_options: {returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_", "^__call__$"]
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            line_length: 100
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
            signature_crossrefs: true

# Paths start at the root of the repository. A path with * stands for every page that it matches.
nav:
  - Home: README.md
  - Tutorial: docs/tutorial.md
  - How-to:
      - docs/how-to/wifi.md
      - docs/how-to/aaa-server.md
      - docs/how-to/own-program.md
      - docs/how-to/diagnose.md
      - docs/how-to/tunnel.md
      - docs/how-to/test.md
      - Examples:
          - examples/README.md
          - examples/recipes/README.md
  - Topics:
      - The library:
          - docs/library.md
          - docs/identities.md
          - docs/extensions.md
          - docs/cards.md
          - docs/algorithms.md
          - docs/codec.md
          - docs/radius.md
      - The server:
          - docs/server.md
          - docs/subscribers.md
          - docs/database.md
          - docs/diameter.md
          - docs/embedding.md
      - Other uses of a SIM:
          - docs/tunnel.md
          - docs/entitlement.md
          - docs/sip.md
          - docs/gba.md
          - docs/split.md
          - docs/mobile-ip.md
          - docs/dsmipv6.md
      - Diagnosis and testing:
          - docs/decode.md
          - docs/probe.md
          - docs/load.md
      - docs/workarounds.md
      - docs/security.md
      - docs/performance.md
  - Reference:
      - docs/api.md
      - Packages:
          - reference/packages/*.md
      - docs/command-line.md
      - Commands:
          - reference/commands/*.md
      - docs/configuration.md
      - docs/reasons.md
      - docs/states.md
      - docs/conformance.md
  - Glossary: docs/glossary.md
  - Project:
      - CHANGELOG.md
      - CONTRIBUTING.md
      - docs/architecture.md
      - docs/testing.md
