site_name: servolab
site_dir: build/site
strict: true
# So that the built pages also open straight from the disk.
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__/

theme:
  name: material
  # The site fetches nothing from a network.
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc:
      permalink: true
      # The same anchors as in the plain files.
      slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}

validation:
  anchors: warn
  omitted_files: warn
  unrecognized_links: warn
