targets = {
  'headers': pipeline,
  'options': protocol,
  'reassembly': protocol,
  'quotes': pipeline,
  'greetings': protocol,
  'captures': drivers,
  'configuration': control,
  'requests': control,
  'http': control,
  'netlink': control,
}
foreach name, layer : targets
  executable(name, name + '.cpp', 'entry.cpp', dependencies: layer, link_args: '-fsanitize=fuzzer')
endforeach
executable(
  'answers',
  ['answers.cpp', 'entry.cpp', '../../tools/probe/quic_packets.cpp', '../../tools/probe/sctp_association.cpp'],
  dependencies: [library, crypto],
  link_args: '-fsanitize=fuzzer',
)
executable(
  'graph',
  ['graph.cpp', 'entry.cpp', '../simulation/harness.cpp', '../simulation/reference.cpp'],
  dependencies: [control, dependency('gtest')],
  link_args: '-fsanitize=fuzzer',
)
