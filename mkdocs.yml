# The manual as a web site. `make docs` builds it with Zensical.
site_name: qwdr
use_directory_urls: false # so that site/index.html also works from the disk

theme:
  font: false # the default fonts come from another host
  features: [navigation.sections, navigation.footer, content.code.copy]

extra_css: [site.css]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      toc_depth: 3
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}} # as on GitHub

nav:
  - Start here: index.md
  - Tutorials:
      - tutorials/first-run.md
      - tutorials/scheduler.md
      - tutorials/sensor-mesh.md
      - tutorials/real-programs.md
      - tutorials/flight.md
      - tutorials/missed-target.md
      - tutorials/paper.md
  - How-to guides:
      - how-to/import.md
      - how-to/traces.md
      - how-to/capacity.md
      - how-to/sweeps.md
      - how-to/plugins.md
      - how-to/schedule.md
      - how-to/emulate.md
      - how-to/explain.md
      - how-to/failures.md
      - how-to/faults.md
      - how-to/report.md
      - how-to/live-view.md
      - how-to/stored-runs.md
      - how-to/running.md
      - how-to/compose.md
      - how-to/security.md
  - Reference:
      - reference/cli.md
      - reference/scenario.md
      - reference/results.md
      - reference/run-folder.md
      - reference/sweeps.md
      - reference/explain.md
      - reference/failures.md
      - reference/policies.md
      - reference/importing.md
      - reference/input-files.md
      - reference/check.md
      - reference/planner.md
      - reference/plugin-interface.md
      - reference/python.md
      - reference/protocol.md
      - reference/containers.md
      - reference/security.md
      - reference/compatibility.md
      - reference/glossary.md
  - Explanation:
      - explanation/model.md
      - explanation/intervals.md
      - explanation/convergence.md
      - explanation/capacity-method.md
      - explanation/routing.md
      - explanation/control-cost.md
      - explanation/control-loss.md
      - explanation/real-radios.md
      - explanation/paper.md
      - explanation/performance.md
      - explanation/architecture.md
