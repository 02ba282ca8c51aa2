#pragma once

#include "pipeline/need.hpp"

namespace surplus::need {

/// UDP with a surplus area, or a wrong length.
inline const Need verify{"verify"};
/// A FRAG piece, or an IP fragment that may be of UDP.
inline const Need frag{"frag"};
/// A packet whose findings have not been counted yet.
inline const Need verdict{"verdict"};
/// IPv6 with a Hop-by-Hop header.
inline const Need min_pmtu{"min_pmtu", Need::Inherited::yes};

/// The needs that a packet keeps when it will not be forwarded, but is still verified.
inline const Needs verification = verify | frag | verdict;

}  // namespace surplus::need
