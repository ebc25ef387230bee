# dimtrack batch samples/batch.yaml
# Paths start at this file's folder.
version: 1
config: default
clips:
  - video: reef.mp4
    keyframes: reef-keyframes.csv
    out: ../build/labels/one-fish.json
    format: coco
  - video: reef.mp4
    keyframes: reef-keyframes.yaml
    out: ../build/labels/two-fish.xml
