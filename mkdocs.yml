site_name: Nightwave
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  # Readers' browsers fetch nothing from other sites.
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [shared, node, lab]
          options:
            docstring_options: { returns_multiple_items: false, returns_named_value: false }
            filters: ["!^_"]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false

nav:
  - Overview: index.md
  - tutorial.md
  - troubleshooting.md
  - accuracy.md
  - tested.md
  - glossary.md
  - Clinicians: [clinic.md, review.md, reports.md, nights.md, live.md]
  - Installers: [install.md, node.md, clocks.md, rooms.md]
  - Operators: [operations.md, accounts.md, deployment.md, performance.md]
  - Researchers:
      [formats.md, analysis.md, evidence.md, radar.md, models.md, wav2sleep.md, evaluation.md, training.md]
  - Developers: [python.md, reference.md, api.md, devices.md, architecture.md]
