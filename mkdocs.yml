site_name: geoplan
site_description: A geospatial planner for biomass energy supply chains
strict: true
hooks: [docs/site_hooks.py]
exclude_docs: |
  /*.py
  __pycache__/
not_in_nav: /source/
extra_css: [site.css]
watch: [README.md, CONTRIBUTING.md, examples]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # so that no page calls another host
  palette:
    primary: teal
    accent: teal
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]

plugins:
  - search:
      separator: '[\s\-.,:=\[\]()"/]+'  # so that grid_km finds sites.grid_km

markdown_extensions:
  - pymdownx.arithmatex:
      generic: true
  - pymdownx.highlight
  - pymdownx.superfences
  - tables
  - toc:
      permalink: true

nav:
  - Home: index.md
  - Start:
      - Tutorial: tutorial.md
      - In QGIS: qgis.md
      - Study file and commands: study.md
  - Data:
      - Inputs: inputs.md
      - Roads: roads.md
      - Distance tables: distances.md
  - Models:
      - Network: network.md
      - Whole chains: chains.md
      - Several stages: stages.md
      - A plan of your own: own-plan.md
      - How a network is solved: solving.md
      - Tri-generation: trigen.md
      - CHP at a mill: chp.md
      - Generation mix: mix.md
  - Results:
      - The results folder: results.md
      - The business case: business-case.md
      - The report: report.md
      - The map: map.md
      - Scenarios: scenarios.md
      - Sweeps: sweeps.md
  - Scripts:
      - Python: python.md
      - pyomo.md
      - Notebooks:
          - From frames to a map: source/examples/frames_to_map.ipynb.md
          - Your own constraint and objective: source/examples/own_constraint_and_objective.ipynb.md
          - A sweep with a chart: source/examples/sweep_with_chart.ipynb.md
  - Reference:
      - Study keys:
          - Shared keys: keys.md
          - network: keys-network.md
          - trigen: keys-trigen.md
          - chp: keys-chp.md
          - mix: keys-mix.md
      - Glossary: glossary.md
      - Benchmarks: benchmarks.md
      - Contributing: contributing.md
