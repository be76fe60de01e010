/* A scheduler for one cell, written by arqcube. It is C99 and C++, and allocates nothing.
 *
@ABOUT@
 *
 * Users and slots are counted from 0. Link with -lm, and do not use -ffast-math.
 *
 *   arq_state s;
 *   arq_init(&s);
 *   count = arq_choose(&s, ready, users);
 *       Call it once in every slot. ready[ARQ_N] has each user's packets that are ready to be
 *       sent; NULL stands for full queues. It fills users[ARQ_K], best first, takes those users as
 *       served, and returns how many there are.
 *   count = arq_choose_aged(&s, ready, oldest, users);
 *       The same, where oldest[ARQ_N] says how many slots ago each user's oldest ready packet
 *       arrived. If ARQ_NEEDS_OLDEST is 1, it must be called in place of arq_choose.
 *   arq_feedback(&s, user, slot, ack);
 *       Call it when the ACK (1) or NACK (0) of the packet sent in that slot arrives. It may come
 *       late, in any order, twice or never. It returns 1, or 0 if it changed nothing.
 *   arq_self_test();
 *       Returns 0 if this build chooses as arqcube did in a made run, and else the number, from 1,
 *       of the first slot in which it does not.
 *
 * A call returns ARQ_BAD_INPUT and changes nothing if a count or an age is negative, if needed ages
 * are missing, or if no such packet was sent.
 *
 * It chooses as arqcube's Python scheduler does, with one difference: a packet is remembered for
 * only ARQ_MEMORY slots. Later feedback is ignored, and a window without a timeout then gives up on
 * the packet. To remove the difference, define ARQ_MEMORY as ARQ_PYTHON_MEMORY before this file is
 * included. arq_state grows with it, so every source file must see the same value.
 */

#ifndef ARQ_H
#define ARQ_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

@CONSTANTS@

#ifndef ARQ_MEMORY
#define ARQ_MEMORY ARQ_USUAL_MEMORY
#endif
#if ARQ_MEMORY < ARQ_LEAST_MEMORY
#error "ARQ_MEMORY must be at least ARQ_LEAST_MEMORY, to outlast the delay"
#endif

#define ARQ_BAD_INPUT (-1)
#define ARQ_NONE (-1)
#define ARQ_RING ((ARQ_MEMORY > ARQ_LONGEST_TIMEOUT ? ARQ_MEMORY : ARQ_LONGEST_TIMEOUT) + 1)

/* A belief is the chance that a channel is ON. Some slots after its origin it is limit + excess,
 * where excess = offset * (p - r)^age. The weighted chance of success is then weighted_limit +
 * slope * excess. Logarithms order the beliefs that are too close for a double to tell apart. */
typedef struct {
    double limit, offset, weighted_limit, log_offset;
} arq_origin;

/* What equal users have in common. */
typedef struct {
    double p, r, success_on, success_off;
    double memory, log_memory; /* p - r */
    double share, slope;       /* the weight over the top weight, and that times on - off */
    double scale, peak;        /* of its factor; how much more urgent a packet is at its deadline */
    double lifetime;           /* the slots that a packet has, or 0 without a deadline */
    arq_origin unheard, acked, nacked;
    int32_t first_power;                      /* in arq_powers */
    int32_t first_row, last_row;              /* in arq_beliefs */
    int32_t first_index, columns, phases;     /* in arq_indices */
    int32_t first_flag, first_patience, period; /* in arq_flags and arq_patience */
    int32_t window, timeout;                  /* or 0 */
} arq_kind;

typedef struct {
    arq_origin origin;
    int64_t heard, last_served; /* slots, or ARQ_NONE */
    double rate_sum;            /* its mean rate over rate_scale */
    int32_t bit;                /* the newest, on a clean channel */
    int32_t awaiting;           /* the packets in its window */
#if ARQ_NOISY
    double belief;              /* about the slot `heard` */
    double base_belief;         /* what the packets that are forgotten have told, */
    int64_t base_slot;          /* and about which slot */
#endif
    /* What the last look at it found */
    int32_t pattern, row;
    int64_t age;
    double excess, factor, height;
    double last_belief, found; /* what arq_look_up was given, and returned */
} arq_user;

typedef struct {
#if ARQ_NOISY
    double belief; /* about its slot, once it is answered */
#endif
    int32_t user;  /* or ARQ_NONE */
    int8_t answer; /* 1, 0, or ARQ_NONE */
    int8_t holds;  /* a place in the window */
} arq_packet;

typedef struct {
    int64_t slot; /* the one that the next choice decides */
    double rate_scale;
    arq_user users[ARQ_N];
    int listed[ARQ_N]; /* scratch */
    double memo[ARQ_KINDS][2][ARQ_MEMO_AGES]; /* by bit and age, arq_look_up; 0 until needed */
    arq_packet packets[ARQ_RING][ARQ_K];
} arq_state;

@TABLES@

static inline const arq_kind *arq_kind_of(int user) { return &arq_kinds[arq_user_kinds[user]]; }

static inline arq_packet *arq_sent_in(arq_state *s, int64_t slot) {
    return s->packets[(uint64_t)slot % ARQ_RING];
}

static inline arq_packet *arq_sent_to(arq_state *s, int user, int64_t slot) {
    arq_packet *sent = arq_sent_in(s, slot);
    for (int lane = 0; lane < ARQ_K; lane++)
        if (sent[lane].user == user) return &sent[lane];
    return NULL;
}

static inline double arq_min(double a, double b) { return a < b ? a : b; }
static inline double arq_max(double a, double b) { return a > b ? a : b; }
static inline double arq_clip(double chance) { return arq_min(arq_max(chance, 0), 1); }

/* (p - r)^slots, from a table of the first 32 powers and then of every 32nd. */
static inline double arq_memory_after(const arq_kind *kind, int64_t slots) {
    const double *powers = &arq_powers[kind->first_power];
    if (slots < 32 * 32) return powers[slots & 31] * powers[32 + (slots >> 5)];
    return powers[63] != 0 ? pow(powers[1], (double)slots) : 0;
}

#if ARQ_NOISY
/* ---- Bayes' rule. A belief very close to a limit of 0 or 1 is held as the logarithm of its
 * distance, which is negative. */

static inline double arq_filter_limit(const arq_kind *kind) {
    return kind->memory == 1 ? 0 : kind->acked.limit;
}

static inline double arq_aged(const arq_kind *kind, double belief, int64_t slots) {
    double limit = arq_filter_limit(kind);
    if (belief < 0) return belief + (double)slots * log(kind->memory);
    double excess = (belief - limit) * arq_memory_after(kind, slots);
    if (limit * (1 - limit) == 0 && fabs(excess) < 1e-9 && kind->memory > 0 && belief != limit)
        return log(fabs(belief - limit)) + (double)slots * log(kind->memory);
    return arq_clip(limit + excess);
}

/* A bit that was thought impossible is believed. */
static inline double arq_observed(const arq_kind *kind, double belief, int ack) {
    double limit = arq_filter_limit(kind), on = kind->success_on, off = kind->success_off;
    double if_on = ack ? on : 1 - on, if_off = ack ? off : 1 - off;
    if (belief >= 0) {
        double total = belief * if_on + (1 - belief) * if_off;
        return total != 0 ? belief * if_on / total : on == off ? belief : (double)ack;
    }
    double if_limit = limit != 0 ? if_on : if_off, if_other = limit != 0 ? if_off : if_on;
    if (if_limit == 0 || if_other == 0)
        return on == off ? belief : if_limit != 0 ? limit : 1 - limit;
    double distance = exp(belief);
    belief += log(if_other / (distance * if_other + (1 - distance) * if_limit));
    return belief < log(1e-9) ? belief : fabs(limit - exp(belief));
}

static inline arq_origin arq_origin_at(const arq_kind *kind, double belief) {
    arq_origin origin = kind->acked;
    origin.limit = arq_filter_limit(kind);
    if (kind->memory == 1) origin.weighted_limit = kind->share * kind->success_off;
    if (belief < 0) {
        origin.offset = arq_max(exp(belief), 1e-100) * (1 - 2 * origin.limit);
        origin.log_offset = kind->slope != 0 ? belief + log(kind->slope) : 0;
        return origin;
    }
    origin.offset = fabs(belief - origin.limit) > 1e-15 * origin.limit ? belief - origin.limit : 0;
    double size = fabs(kind->slope * origin.offset);
    origin.log_offset = size != 0 ? log(size) : 0;
    return origin;
}

static inline arq_packet *arq_answered(arq_state *s, int user, int64_t slot) {
    arq_packet *packet = arq_sent_to(s, user, slot);
    return packet && packet->answer != ARQ_NONE ? packet : NULL;
}

/* Every bit counts. One that comes out of order is put in its place, and the rest follow again. */
static inline void arq_take_bit(arq_state *s, int user, int64_t slot) {
    const arq_kind *kind = arq_kind_of(user);
    arq_user *own = &s->users[user];
    int in_order = slot > own->heard && own->heard != ARQ_NONE;
    int64_t known = in_order ? own->heard : own->base_slot;
    double belief = in_order ? own->belief : own->base_belief;
    int64_t first_kept = s->slot > ARQ_RING ? s->slot - ARQ_RING : 0;
    for (int64_t old = slot - 1; !in_order && old >= first_kept; old--) {
        const arq_packet *packet = arq_answered(s, user, old);
        if (!packet) continue;
        known = old, belief = packet->belief;
        break;
    }
    if (slot > own->heard) own->heard = slot;
    for (int64_t next = slot; next <= own->heard; next++) {
        arq_packet *packet = arq_answered(s, user, next);
        if (!packet) continue;
        belief = arq_aged(kind, belief, next - known);
        packet->belief = belief = arq_observed(kind, belief, packet->answer);
        known = next;
    }
    own->belief = belief;
    own->origin = arq_origin_at(kind, belief);
}
#else
/* On a clean channel the newest bit says all. */
static inline void arq_take_bit(arq_state *s, int user, int64_t slot) {
    const arq_kind *kind = arq_kind_of(user);
    arq_user *own = &s->users[user];
    if (slot <= own->heard) return;
    own->heard = slot;
    own->bit = arq_sent_to(s, user, slot)->answer;
    own->origin = own->bit ? kind->acked : kind->nacked;
}
#endif

/* ---- A user's worth: its weighted index, or its weighted chance of success. */

static inline double arq_weighted_chance(const arq_kind *kind, const arq_user *own) {
    return own->origin.weighted_limit + kind->slope * own->excess;
}

#if ARQ_TABULATED
/* The row at or below a belief. It is most often the last one found, or next to it. */
static inline int32_t arq_row_below(const arq_kind *kind, int32_t row, double belief) {
    row += (row + 1 < kind->last_row) & (arq_beliefs[row + 1] <= belief);
    row -= (row > kind->first_row) & (arq_beliefs[row] > belief);
    if (arq_beliefs[row] <= belief && belief < arq_beliefs[row + 1]) return row;
    row = kind->first_row;
    for (int32_t rows = kind->last_row - row; rows > 1; rows -= rows >> 1)
        row += arq_beliefs[row + (rows >> 1)] <= belief ? rows >> 1 : 0;
    return row;
}

/* That row, plus how far the belief is on the way to the next. */
static inline double arq_look_up(const arq_kind *kind, arq_user *own, double belief) {
    int32_t row = own->row = arq_row_below(kind, own->row, belief);
    return row + (belief - arq_beliefs[row]) / (arq_beliefs[row + 1] - arq_beliefs[row]);
}

static inline double arq_index(const arq_kind *kind, double place, int32_t pattern, int64_t slot) {
    int32_t row = (int32_t)place - ((int32_t)place == kind->last_row);
    int32_t column = ARQ_PHASED ? pattern * kind->phases + (int32_t)(slot % kind->phases) : pattern;
    const double *below =
        &arq_indices[kind->first_index + (row - kind->first_row) * kind->columns + column];
    return *below + (place - row) * (below[kind->columns] - *below);
}
#elif ARQ_CLOSED_FORM
/* Liu and Zhao's Whittle index (arXiv:0810.4658). */
static inline double arq_whittle_index(const arq_kind *kind, double belief) {
    double p = kind->p, r = kind->r, memory = p - r;
    if (belief <= arq_min(p, r) || belief >= arq_max(p, r)) return belief;
    double steady = r != 0 ? r / (1 - p + r) : 0, drift = belief - (r + memory * belief);
    if (p < r) {
        double rebound = r + memory * p;
        if (belief < steady) return (r + drift) / (1 + r - rebound - drift);
        return r / (1 + r - arq_max(belief, rebound));
    }
    if (belief >= steady) return belief / (1 - p + belief);
    double wait = floor(log1p(-belief / steady) / log(memory));
    double recovered = steady * (1 - pow(memory, wait + 1));
    return (drift * (wait + 1) + recovered) / (1 - p + drift * wait + recovered);
}

static inline double arq_look_up(const arq_kind *kind, arq_user *own, double belief) {
    (void)own;
    return arq_whittle_index(kind, rint(belief * 1e14) / 1e14);
}
#endif

#if ARQ_TABULATED || ARQ_CLOSED_FORM
/* On a clean channel, a belief follows from the newest bit and its age. Any belief comes to
 * rest once its user has long gone unheard. */
static inline double arq_recall(arq_state *s, int user) {
    arq_user *own = &s->users[user];
    double belief = own->origin.limit + own->excess;
    if (!ARQ_NOISY && own->heard != ARQ_NONE && own->age < ARQ_MEMO_AGES) {
        double *known = &s->memo[arq_user_kinds[user]][own->bit][own->age];
        if (*known == 0) *known = arq_look_up(arq_kind_of(user), own, belief);
        return *known;
    }
    if (belief != own->last_belief) own->found = arq_look_up(arq_kind_of(user), own, belief);
    own->last_belief = belief;
    return own->found;
}
#endif

static inline double arq_worth(arq_state *s, int user) {
    const arq_kind *kind = arq_kind_of(user);
#if ARQ_TABULATED
    return kind->share * arq_index(kind, arq_recall(s, user), s->users[user].pattern, s->slot);
#elif ARQ_CLOSED_FORM
    return kind->share * arq_recall(s, user);
#else
    return arq_weighted_chance(kind, &s->users[user]);
#endif
}

#if ARQ_FLAG_AGES > 1
/* Feedback is in flight while it is newer than its user's newest, and the delay lets it come. */
static inline void arq_find_patterns(arq_state *s) {
    for (int user = 0; user < ARQ_N; user++) s->users[user].pattern = 0;
    for (int32_t age = 1; age < ARQ_FLAG_AGES && age <= s->slot; age++) {
        int64_t slot = s->slot - age;
        const arq_packet *sent = arq_sent_in(s, slot);
        for (int lane = 0; lane < ARQ_K && sent[lane].user != ARQ_NONE; lane++) {
            const arq_kind *kind = arq_kind_of(sent[lane].user);
            arq_user *own = &s->users[sent[lane].user];
            int64_t phase = kind->period > 1 ? slot % kind->period : 0;
            int32_t patience = arq_patience[kind->first_patience + phase];
            int in_flight = (slot > own->heard) & ((patience == ARQ_NONE) | (age <= patience));
            own->pattern |= in_flight * arq_flags[kind->first_flag + age];
        }
    }
}
#else
static inline void arq_find_patterns(arq_state *s) { (void)s; }
#endif

/* ---- What the worth is multiplied by, for fair sharing, for queues and for deadlines. */

static inline double arq_factor(const arq_kind *kind, const arq_user *own, int ready) {
    if (ARQ_FAIR) return 1 / arq_max(own->rate_sum, 1e-12) * kind->scale;
    if (ready < ARQ_LISTED_QUEUES) return arq_by_queue[ready] * kind->scale;
    if (ARQ_QUEUE_POWER == 0 && ARQ_QUEUE_GROWTH == 0) return kind->scale;
    return pow((double)ready, ARQ_QUEUE_POWER) * (1 + ARQ_QUEUE_GROWTH * ready) * kind->scale;
}

static inline double arq_urgency(const arq_kind *kind, int oldest) {
    double peak = kind->peak, used = kind->lifetime != 0 ? (oldest + 1.0) / kind->lifetime : 0;
    return (used <= 1 ? 1 + (peak - 1) * used * used * used : sqrt(peak)) / peak;
}

/* ---- The order of users. Rounding neither makes nor breaks a tie. A lead is above 0 if the user
 * is ahead of the rival, and 0 if they tie. */

static inline int arq_excess_sign(const arq_kind *kind, const arq_user *own) {
    if (own->origin.offset == 0 || kind->slope == 0) return 0;
    if (kind->memory == 0 && own->age > 0) return 0;
    int flipped = kind->memory < 0 && own->age % 2 == 1;
    return (own->origin.offset > 0) != flipped ? 1 : -1;
}

static inline int arq_belief_lead(const arq_state *s, int user, int rival) {
    const arq_kind *our_kind = arq_kind_of(user), *their_kind = arq_kind_of(rival);
    const arq_user *ours = &s->users[user], *theirs = &s->users[rival];
    double lead = arq_weighted_chance(our_kind, ours) - arq_weighted_chance(their_kind, theirs);
    if (fabs(lead) > 1e-14) return lead > 0 ? 1 : -1;
    int our_sign = arq_excess_sign(our_kind, ours);
    int their_sign = arq_excess_sign(their_kind, theirs);
    if (ours->origin.weighted_limit != theirs->origin.weighted_limit) {
        /* One belief has met the other's limit. Only an excess too small to see can part them. */
        if (fabs(our_kind->slope * ours->excess) > 2e-14) our_sign = 0;
        if (fabs(their_kind->slope * theirs->excess) > 2e-14) their_sign = 0;
        return our_sign - their_sign;
    }
    if (our_sign != their_sign) return our_sign - their_sign;
    double our_log = ours->origin.log_offset + (double)ours->age * our_kind->log_memory;
    double their_log = theirs->origin.log_offset + (double)theirs->age * their_kind->log_memory;
    if (fabs(our_log - their_log) <= 1e-14 * (1 + fabs(our_log))) return 0;
    return our_log > their_log ? our_sign : -our_sign;
}

/* By height, then by the chance of success, then by who was served least recently. Users are
 * looked at by rising number, so one that ties in all of these stays behind. */
static inline int arq_is_ahead(const arq_state *s, int user, int rival) {
    const arq_user *ours = &s->users[user], *theirs = &s->users[rival];
    double gap = ours->height - theirs->height;
    if (ARQ_BY_HEIGHT && fabs(gap) > 1e-12 * arq_min(ours->height, theirs->height)) return gap > 0;
    int lead = ours->factor == theirs->factor ? arq_belief_lead(s, user, rival) : 0;
    return lead ? lead > 0 : ARQ_SPREAD && ours->last_served < theirs->last_served;
}

/* Comparisons are hard to predict, so the next three draw up a shortlist without branching. */
static inline int arq_list_eligible(arq_state *s, const int *ready) {
    int count = 0;
    for (int user = 0; user < ARQ_N; user++) {
        int32_t window = ARQ_WINDOWS ? arq_kind_of(user)->window : 0;
        int open = (window == 0) | (s->users[user].awaiting < window);
        s->listed[count] = user;
        count += open & (!ready || ready[user] > 0);
    }
    return count;
}

/* A user that is not worth the cost has the height -HUGE_VAL. */
static inline double arq_height(arq_state *s, int user, int ready, int oldest) {
    const arq_kind *kind = arq_kind_of(user);
    arq_user *own = &s->users[user];
    own->age = s->slot - (own->heard > 0 ? own->heard : 0);
    own->excess = own->origin.offset * arq_memory_after(kind, own->age);
    own->factor = arq_factor(kind, own, ready);
    double worth = arq_worth(s, user);
    if (worth <= ARQ_LEAST_WORTH) return -HUGE_VAL;
    return (ARQ_URGENT ? worth * arq_urgency(kind, oldest) : worth) * own->factor;
}

/* Keep the listed users that may tie with the Kth highest, or beat it. */
static inline int arq_shortlist(arq_state *s, int listed) {
    double best[ARQ_K];
    int kept = 0;
    for (int place = 0; place < ARQ_K; place++) best[place] = 0;
    for (int each = 0; each < listed; each++) {
        double height = s->users[s->listed[each]].height;
        if (ARQ_K > 8 && height <= best[ARQ_K - 1]) continue;
        for (int place = ARQ_K - 1; place > 0; place--)
            best[place] = arq_max(best[place], arq_min(best[place - 1], height));
        best[0] = arq_max(best[0], height);
    }
    double lowest = best[ARQ_K - 1] * (1 - 1e-11) - 1e-11;
    for (int each = 0; each < listed; each++) {
        int user = s->listed[kept] = s->listed[each];
        kept += s->users[user].height >= lowest;
    }
    return kept;
}

static inline int arq_find_best(arq_state *s, const int *ready, const int *oldest, int *users) {
    int listed = arq_list_eligible(s, ready), count = 0;
    arq_find_patterns(s);
    for (int each = 0; each < listed; each++) {
        int user = s->listed[each];
        s->users[user].height =
            arq_height(s, user, ready ? ready[user] : 1, oldest ? oldest[user] : 0);
    }
    listed = arq_shortlist(s, listed);
    for (int each = 0; each < listed; each++) {
        int user = s->listed[each], place = count;
        for (; place && arq_is_ahead(s, user, users[place - 1]); place--)
            if (place < ARQ_K) users[place] = users[place - 1];
        if (place < ARQ_K) users[place] = user;
        count += count < ARQ_K;
    }
    return count;
}

/* ---- The records of a slot. */

static inline void arq_free_window(arq_state *s, arq_packet *packet) {
    s->users[packet->user].awaiting -= packet->holds;
    packet->holds = 0;
}

static inline void arq_send(arq_state *s, const int *users, int count) {
    arq_packet *sent = arq_sent_in(s, s->slot);
    for (int lane = 0; lane < ARQ_K; lane++) {
        arq_packet *packet = &sent[lane];
#if ARQ_NOISY
        if (packet->answer != ARQ_NONE) {
            s->users[packet->user].base_belief = packet->belief;
            s->users[packet->user].base_slot = s->slot - ARQ_RING;
        }
#endif
        packet->user = lane < count ? users[lane] : ARQ_NONE;
        packet->answer = ARQ_NONE;
        packet->holds = lane < count && arq_kind_of(users[lane])->window > 0;
        if (lane >= count) continue;
        s->users[packet->user].last_served = s->slot;
        s->users[packet->user].awaiting += packet->holds;
    }
}

static inline void arq_time_out(arq_state *s) {
    for (size_t each = 0; each < sizeof arq_timeouts / sizeof *arq_timeouts; each++) {
        int32_t timeout = arq_timeouts[each], wait = timeout ? timeout : ARQ_MEMORY;
        if (wait > s->slot) continue;
        arq_packet *sent = arq_sent_in(s, s->slot - wait);
        for (int lane = 0; lane < ARQ_K; lane++)
            if (sent[lane].holds && arq_kind_of(sent[lane].user)->timeout == timeout)
                arq_free_window(s, &sent[lane]);
    }
}

/* All mean rates decay at once, through their common scale. */
static inline void arq_decay_rates(arq_state *s) {
    s->rate_scale *= 1 - ARQ_RATE_STEP;
    if (s->rate_scale >= 0.5) return;
    for (int user = 0; user < ARQ_N; user++) s->users[user].rate_sum *= s->rate_scale;
    s->rate_scale = 1;
}

/* ---- The calls. */

static inline void arq_init(arq_state *s) {
    memset(s, 0, sizeof *s);
    s->rate_scale = 1;
    for (int user = 0; user < ARQ_N; user++) {
        const arq_kind *kind = arq_kind_of(user);
        arq_user *own = &s->users[user];
        own->origin = kind->unheard;
        own->heard = own->last_served = ARQ_NONE;
        own->rate_sum = ARQ_FIRST_RATE;
        own->row = kind->first_row;
        own->last_belief = ARQ_NONE;
#if ARQ_NOISY
        own->base_belief = arq_clip(kind->unheard.limit + kind->unheard.offset);
#endif
    }
    for (int32_t slot = 0; slot < ARQ_RING; slot++)
        for (int lane = 0; lane < ARQ_K; lane++)
            s->packets[slot][lane].user = s->packets[slot][lane].answer = ARQ_NONE;
}

static inline int arq_choose_aged(arq_state *s, const int *ready, const int *oldest, int *users) {
    int negative = 0;
    for (int user = 0; ready && user < ARQ_N; user++) negative |= ready[user] < 0;
    for (int user = 0; oldest && user < ARQ_N; user++) negative |= oldest[user] < 0;
    if (negative || (ARQ_NEEDS_OLDEST && !oldest)) return ARQ_BAD_INPUT;
    int count = arq_find_best(s, ready, oldest, users);
    arq_send(s, users, count);
    if (ARQ_WINDOWS) arq_time_out(s);
    if (ARQ_FAIR) arq_decay_rates(s);
    s->slot++;
    return count;
}

static inline int arq_choose(arq_state *s, const int *ready, int *users) {
    return arq_choose_aged(s, ready, NULL, users);
}

static inline int arq_feedback(arq_state *s, int user, int64_t slot, int ack) {
    if (user < 0 || user >= ARQ_N || slot < 0 || slot >= s->slot) return ARQ_BAD_INPUT;
    if (ack != 0 && ack != 1) return ARQ_BAD_INPUT;
    if (s->slot - slot > ARQ_MEMORY) return 0;
    arq_packet *packet = arq_sent_to(s, user, slot);
    if (!packet) return ARQ_BAD_INPUT;
    if (packet->answer != ARQ_NONE) return 0;
    int news = ARQ_NOISY || slot > s->users[user].heard || packet->holds || (ARQ_FAIR && ack);
    packet->answer = (int8_t)ack;
    if (ARQ_FAIR) s->users[user].rate_sum += ack * (ARQ_RATE_STEP / s->rate_scale);
    arq_free_window(s, packet);
    arq_take_bit(s, user, slot);
    return news;
}

/* ---- The self-test. Its queues, delays and bits are made by a hash. */

static inline int arq_made(int64_t slot, int user, uint32_t what, uint32_t count) {
    uint32_t word = (uint32_t)slot * 0x9e3779b1u + (uint32_t)user * 0x85ebca6bu + what;
    word = (word ^ word >> 15) * 0xc2b2ae35u;
    return (int)((word ^ word >> 13) % count);
}

static inline int arq_self_test(void) {
    static arq_state s;
    static int ready[ARQ_N], oldest[ARQ_N], users[ARQ_K];
    arq_init(&s);
    for (int slot = 0; slot < (int)sizeof arq_test_digests; slot++) {
        for (int user = 0; user < ARQ_N; user++) {
            ready[user] = arq_made(slot, user, 0, 4);
            oldest[user] = arq_made(slot, user, 1, 64);
        }
        int count = arq_choose_aged(&s, ready, oldest, users);
        uint32_t digest = 0;
        for (int lane = 0; lane < count; lane++)
            digest = (digest * 31 + (uint32_t)users[lane] + 1) % 251;
        if (digest != arq_test_digests[slot]) return slot + 1;
        for (int sent = slot; sent >= 0 && slot - sent < ARQ_TEST_DELAYS; sent--)
            for (int lane = 0; lane < ARQ_K; lane++) {
                int user = arq_sent_in(&s, sent)[lane].user;
                if (user != ARQ_NONE && arq_made(sent, user, 2, ARQ_TEST_DELAYS) == slot - sent)
                    arq_feedback(&s, user, sent, arq_made(sent / 4, user, 3, 2));
            }
    }
    return 0;
}

#endif
