site_name: isac-hil
strict: true
use_directory_urls: false  # The site then opens from a folder, with no server.
exclude_docs: |
  /*.py
  __pycache__/

theme:
  name: material
  font: false  # The theme would otherwise fetch its fonts from the network.
  features: [navigation.sections, navigation.footer, content.code.copy]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: ["docs/public_names.py"]
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            show_labels: false
            show_signature_annotations: true
            separate_signature: true
            merge_init_into_class: true
            show_if_no_docstring: true
            members_order: source
            filters: ["!^_"]

markdown_extensions:
  - toc: { permalink: true }
  - pymdownx.highlight
  - pymdownx.superfences
  - pymdownx.snippets: { base_path: [!relative $config_dir], check_paths: true, dedent_subsections: true }

nav:
  - index.md
  - Tutorials:
      - tutorials/track-a-target.md
      - tutorials/samples-to-track.md
      - tutorials/write-a-policy.md
      - tutorials/track-a-real-walk.md
      - tutorials/first-day.md
  - How-to guides:
      - how-to/inspect-radios.md
      - how-to/build-a-bench.md
      - how-to/describe-a-room.md
      - how-to/design-a-layout.md
      - how-to/set-up-actuators.md
      - how-to/calibrate.md
      - how-to/use-several-hosts.md
      - how-to/emulate-a-bench.md
      - how-to/score-a-walk.md
      - how-to/compare-settings.md
      - how-to/make-a-figure.md
      - how-to/simulate-a-person.md
      - how-to/track-several-people.md
      - how-to/use-the-window.md
      - how-to/record-and-replay.md
      - how-to/repeat-a-run.md
      - how-to/test-reshaping.md
      - how-to/serve-users.md
      - how-to/run-a-sweep.md
      - how-to/make-a-data-set.md
      - how-to/train-an-agent.md
      - how-to/use-your-own-data.md
      - how-to/track-from-wifi-logs.md
      - how-to/replace-a-part.md
      - how-to/add-a-driver.md
      - how-to/troubleshooting.md
  - Explanation:
      - explanation/model.md
      - explanation/bounds.md
      - explanation/signal-chain.md
      - explanation/channel.md
      - explanation/tracker.md
      - explanation/survey.md
      - explanation/policy.md
      - explanation/downlink.md
      - explanation/link.md
      - explanation/nodes.md
      - explanation/simulator.md
      - explanation/paper.md
      - explanation/architecture.md
  - Reference:
      - reference/glossary.md
      - reference/commands.md
      - reference/bench-file.md
      - reference/run-files.md
      - reference/ground-truth.md
      - reference/api.md
      - reference/bus.md
      - reference/radios.md
      - reference/paper-to-code.md
      - reference/figures.md
