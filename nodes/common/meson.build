sources += files(
  'classify.cpp',
  'handoff.cpp',
  'punt.cpp',
  'rx.cpp',
  'steer.cpp',
  'tx.cpp',
)
