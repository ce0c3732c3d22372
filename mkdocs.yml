site_name: Stook
theme: {name: readthedocs, highlightjs: false}
use_directory_urls: false
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [shared]
          options: {show_source: false, show_root_heading: true, show_bases: false, members_order: source}
nav:
  - index.md
  - tutorial.md
  - web.md
  - Running an analysis: [inputs.md, commands.md, plan.md, python.md, api.md]
  - What it gives back: [results.md, report.md, warnings.md]
  - The models: [engine.md, stage1.md, series.md, season.md, intervals.md]
  - Further analyses: [joint.md, stability.md, cross-validation.md, genomics.md]
  - The service: [service.md, clients.md, deployment.md, operating.md]
  - Help: [limits.md, troubleshooting.md, coming-from.md]
  - How it is built: [benchmarks.md, architecture.md, contributing.md]
