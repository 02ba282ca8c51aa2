// The part of the path manager by which like paths share what they have learnt.
#include "control/path_manager.hpp"

namespace surplus {

/// The machine of path `id`, if that is open and belongs to `service`.
dplpmtud::Machine* PathManager::member(Index id, const Flow& service) noexcept {
    const bool belongs =
        paths_[id].open && std::ranges::count(Kinship::services_of(flow(id)), service) != 0;
    return belongs ? &paths_[id].machine : nullptr;
}

bool PathManager::is_recent(const dplpmtud::Machine& machine) const noexcept {
    return machine.last_probe() + options_.timers.confirmation_timer > context_.now;
}

/// For a path that has not probed for itself: it inherits a size, follows a seeker, or starts.
void PathManager::consult_kin(Index id) {
    Path& path = paths_[id];
    const std::array services = Kinship::services_of(flow(id));
    bool contested = false;
    for (const Flow& service : services) {
        const Kin kin = kinship_[service];
        const dplpmtud::Machine* knower = member(kin.knower, service);
        const dplpmtud::Machine* seeker = member(kin.seeker, service);
        if (knower == nullptr || !knower->peer_answers()) {
            continue;
        }
        if (seeker != nullptr && !is_recent(*knower) &&
            seeker->last_probe() > knower->last_probe()) {
            contested = true;  // the peer may be gone, or only one flow blocked
            continue;
        }
        const dplpmtud::Machine* other = member(kin.dissenter, service);
        path.machine.inherit(*knower, other != nullptr && other->disagrees_with(*knower),
                             context_.now);
        path.follows = false;
        path.peer_mtu = paths_[kin.knower].peer_mtu;
        context_.counters.add(Counter::path_inherited);
        settle(id, Mrds{view(kin.knower).mrds_size, view(kin.knower).mrds_segments});
        return;
    }
    for (const Flow& service : services) {
        if (!contested && Kinship::shares_silence(flow(id), service) &&
            follow_seeker(id, service)) {
            return;
        }
    }
    path.follows = false;
    path.machine.start(context_.now);
    for (const Flow& service : services) {
        if (Kin& kin = kinship_[service]; member(kin.seeker, service) == nullptr) {
            kin.seeker = id;
        }
    }
}

/// Returns false if the service has no seeker.
bool PathManager::follow_seeker(Index id, const Flow& service) {
    Kin& kin = kinship_[service];
    dplpmtud::Machine* seeker = kin.seeker != id ? member(kin.seeker, service) : nullptr;
    if (seeker == nullptr || seeker->peer_answers() || paths_[kin.seeker].follows) {
        return false;
    }
    Path& path = paths_[id];
    context_.counters.add(Counter::path_inherited, !std::exchange(path.follows, true));
    path.machine.follow(*seeker);
    // A seeker whose own flow has ended hands the task on.
    if (path.machine.take_turn_of(*seeker, context_.now)) {
        std::swap(path.follows, paths_[kin.seeker].follows);
        kin.seeker = id;
    }
    return true;
}

void PathManager::share_answer(Index id) noexcept {
    for (const Flow& service : Kinship::services_of(flow(id))) {
        Kin& kin = kinship_[service];
        if (const dplpmtud::Machine* knower = member(kin.knower, service);
            knower != nullptr && knower->disagrees_with(paths_[id].machine)) {
            kin.dissenter = kin.knower;
        }
        kin.knower = id;
        kin.seeker = kin.seeker == id ? 0 : kin.seeker;
    }
}

/// One silent flow may be blocked. A second, with no answer lately, is a peer that has gone.
void PathManager::share_silence(Index id) {
    for (const Flow& service : Kinship::services_of(flow(id))) {
        Kin& kin = kinship_[service];
        const dplpmtud::Machine* knower = member(kin.knower, service);
        if (member(kin.seeker, service) == nullptr || paths_[kin.seeker].follows) {
            kin.seeker = id;
        } else if (kin.seeker != id && Kinship::shares_silence(flow(id), service) &&
                   (knower == nullptr || !knower->peer_answers() || !is_recent(*knower))) {
            kin.knower = 0;
            if (follow_seeker(id, service)) {
                return;
            }
        }
    }
}

}  // namespace surplus
