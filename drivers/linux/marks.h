// The packet marks that the program and its BPF programs agree on.
#pragma once

// On a frame that is sent with an 802.1Q tag in place of its 802.1ad one. Linux lets a packet
// socket exceed the MTU by a tag only for the former.
enum { service_tag_mark = 0x535088A8 };
