# A change in tariffs, from observed trade (a simulated world, or data.folder)
kind: tariffs
data:
  folder: null
deficits: zero
