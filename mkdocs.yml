site_name: rerandom
site_dir: build/site
use_directory_urls: false
hooks: [docs/hooks.py]
extra_css: [docs/site.css]
extra_javascript: [docs/site.js]
watch: [README.md, CHANGELOG.md, tutorials]

theme:
  name: material
  font: false  # the theme's own fonts would come from the internet
  features: [content.code.copy, navigation.footer, search.highlight]

plugins:
  - search:
      separator: '[\s\-,:!=\[\]()"`/]+|\.(?!\w)'  # `Design.draw` is one word

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Home: README.md
  - Get started:
      - docs/app.md
      - docs/coming-from.md
      - docs/limits.md
  - Tutorials:
      - Overview: tutorials/README.md
      - tutorials/clinical-trial.md
      - tutorials/enrolling-patients.md
      - tutorials/cluster-field-trial.md
      - tutorials/stepped-wedge.md
      - tutorials/register-and-audit.md
      - tutorials/against-rerandomization.md
      - tutorials/balanced-sampling.md
  - Plan a trial:
      - docs/planning.md
      - docs/comparing.md
      - docs/protocol.md
  - Design it:
      - docs/designs.md
      - docs/input.md
      - docs/periods.md
      - docs/diagnostics.md
  - Run it:
      - docs/enrolment.md
      - docs/concealment.md
      - docs/double-blind.md
      - docs/serving.md
      - docs/monitoring.md
      - docs/record.md
  - Analyse and report it:
      - docs/analysis.md
      - docs/outcomes.md
      - docs/clusters.md
      - docs/contrasts.md
      - docs/subgroups.md
      - docs/follow-up.md
      - docs/reports.md
  - Draw a survey sample: docs/sampling.md
  - Look something up:
      - docs/reference.md
      - docs/python.md
      - docs/rules.md
      - docs/analysis-rules.md
      - docs/file-format.md
      - CHANGELOG.md
  - Method and evidence:
      - docs/method.md
      - docs/error-rates.md
      - docs/benchmarks.md
      - docs/architecture.md
