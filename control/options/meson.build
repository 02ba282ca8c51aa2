sources += files(
  'options.cpp',
)
