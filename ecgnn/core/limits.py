"""Every threshold between the signal and a result. A name ends in its unit, if it has one.

Each says why it stands: a convention, what it earns, or the harm that it guards against.
"Earns" names an entry of benchmarks/rules.py, which prints what `val` loses without the rule.
"Guards" names a harm that is too rare for `val`, and that a test shows. A share runs from 0 to 1.
A model's own limits of confidence travel with it, as its ``thresholds``.
"""

import numpy as np

# --- Preparing the signal ---

# Guards: a lost packet is too short to hide a wave, so a straight line may stand in for it. With
# more of them than this share of a lead, too little of its shape is left.
SHORT_GAP_MS, SHORT_GAPS_SHARE = 20, 0.15
# Guards ("held-values"): a recorder repeats its last value in a dropout, which would read as a
# pause, and the jump at either end as a QRS.
HELD_S, HELD_EDGE_S = 0.5, 0.04
# Guards: a synthetic ECG with no noise stands still at least once in every beat, and is not held.
STILL_S, NOISE_FREE_STILLS_PER_S = 0.05, 0.4
# Guards: some carts hold their last value for a moment, and a T wave would seem to end there.
HELD_END_S, CLEAR_OF_HELD_END_S = (0.04, 0.2), 0.02
# Guards: some carts append a calibration pulse, which would read as a beat. It lasts so long with
# its baseline, has at most so many levels, and is the same in at least so many leads.
PULSE_S, PULSE_LEVELS, PULSE_LEADS = (0.1, 3.0), 4, 3
# Guards: two chunks place a beat a little apart. A cut that is this clear of it counts it once.
CLEAR_OF_BEAT_S = 0.08
# Earns ("hum"), on dry electrodes: the share of a lead's slope energy at 50 and 60 Hz.
HUM_SHARE = 0.6
# Guards ("spikes"): a pacemaker's spike would pass for a QRS onset or an R wave. Below this rate,
# a narrow R wave is as brief as a spike.
SPIKE_LEAST_HZ, HALF_SPIKE_S = 240, 0.008
SPIKE_SURROUNDINGS_S = (0.04, 0.016)  # before it, and after it, where a paced QRS soon follows
# A spike's squared step is so many times the mean one and those around it. It also comes back to
# within this share of that, where the steep limb of a QRS goes on.
SPIKE_OVER_MEAN, SPIKE_OVER_SURROUNDINGS, SPIKE_LEFT_OVER = 4, 9, 0.6

# --- From a network's probabilities to marks. Samples count at 250 Hz. ---

# The trunk skips III, aVR, aVL and aVF if I and II explain all but this share of their slopes.
# That saves time ("derived-leads"). With fewer leads, one of them may have to stand in for another.
DERIVED_UNEXPLAINED_SHARE, DERIVED_FEWEST_LEADS = 0.01, 12
# Earns ("bridged-dips", "shortest-waves"), in noise: for P, QRS and T, the longest dip within one
# wave, and the shortest wave.
BRIDGED_DIP_SAMPLES, SHORTEST_WAVE_SAMPLES = np.array([6, 6, 15]), np.array([7, 6, 10])
# Guards: a boundary this near an end of the signal may really lie beyond it.
EDGE_SAMPLES = 3
# Guards: a P wave that lies further before the next QRS was not conducted. In first-degree block,
# PR seldom passes half a second.
LONGEST_PR_S = 0.52
# Guards ("latest-t"): the T wave of a beat that was missed would give the beat before a long QT.
# This is from the end of a QRS to where the network starts its ST-T.
LATEST_T_S = 0.4
# Guards ("lead-qrs-near-beat", "lead-t-near-beat"): an artefact in one lead would join a beat.
# These are from the R peak to the middle of the lead's QRS, and to the onset of its T wave.
LEAD_QRS_REACH_S, LEAD_T_REACH_S = 0.13, 0.55
# Earns ("failed-leads"), in pure noise: a lead works if the network rates it so high, at this share
# of the beats. It is off wherever its mean rating over so long is lower.
USABLE_RATING, USABLE_SHARE, OFF_WINDOW_S = 0.5, 0.3, 2.0
# Earns ("lead-locators"). They are trained on this many leads or more.
LOCATOR_LEADS = 6
# Earns ("unreadable-blips"), on handheld ECGs: the network's doubt must pass the first, for so
# long within the signal or at one of its ends.
UNREADABLE_BELIEF, SHORTEST_UNREADABLE_S, SHORTEST_UNREADABLE_AT_END_S = 0.5, 0.3, 0.04
# Earns ("surely-readable"), in false pauses: between two unreadable stretches, noise may look
# like an ECG. It is readable only if the doubt falls to this somewhere.
SURELY_READABLE_BELIEF = 0.008
# Earns ("clear-of-unreadable"): a wave that runs into an unreadable stretch only seems to end.
CLEAR_OF_UNREADABLE_S = 0.02
# Earns ("sure-ventricular", "likely-ventricular"): a ventricular rhythm must reach the first
# belief, and lasts while it holds the second.
SURE_VENTRICULAR_BELIEF, LIKELY_VENTRICULAR_BELIEF = 0.9, 0.4
# Earns ("short-ventricular", "short-fibrillation"): the shortest such rhythm and the shortest
# fibrillation, and likewise the shortest break in either.
SHORTEST_VENTRICULAR_S, SHORTEST_FIBRILLATION_S = 1.0, 2.0
# Earns ("beatless-flutter"): a ventricular rhythm that shows no beat for longer is flutter.
SLOWEST_VENTRICULAR_RR_S = 0.8
# Earns ("slow-ventricular"): a wait that is under so many times the shorter of its neighbours
# belongs to a slow rhythm, such as an idioventricular one. A missed beat would double it.
STEADY_RR_TIMES = 1.5
# Guards: a network sees shapes and not millivolts, so noise of a few µV can look like fibrillation.
# Below this size from peak to peak, a trace is commonly taken for asystole. It also halves the
# false ventricular time of VFDB's tachycardia records ("faint-fibrillation").
LEAST_FIBRILLATION_MV = 0.1

# --- Pauses ---

PAUSE_S = 2.0  # the usual limit of a Holter report
LONG_PAUSE_S = 4.0  # from which a pause gets a warning: twice that
# Guards: anything as steep as a QRS that comes later after an R peak than the first is a QRS or an
# artefact. The next QRS may begin as long before its R peak as the second.
SETTLED_S, RISING_S = 0.5, 0.2
# Earns ("quiet-pause", "silent-pause"): silence stays under the first share of the QRS's steepest
# slope, or under the second where the network cannot read it.
QUIET_SHARE, SILENT_SHARE = 0.6, 0.3
# Guards ("phantom-beats"): deep in a pause, a network takes noise for beats. One that it is less
# sure of than the first, and that is less steep than this share of the usual QRS, is dropped.
SURE_QRS_BELIEF, PHANTOM_SHARE = 0.7, 0.15
# Guards: a wide beat that was missed is less steep than a QRS, but goes further. Its change over
# 80 ms counts at this share.
WIDE_BEAT_SHARE = 0.7

# --- Beats ---

ST_S = 0.06  # after the QRS offset, where the ST level is read, as in exercise testing
# Beats of one shape are this alike, where 1 is equal. The same shape at 40% of the size is not.
ALIKE = 0.72
# Guards ("narrower-type"): in bigeminy, the ectopic shape may be the more frequent. A shape that is
# wider than this many times the narrowest rival's is not the usual one.
AS_NARROW = 1.15
# Earns ("early-beats"), in QT: a beat is early if its RR is under this share of both the median
# and the one before.
EARLY_SHARE = 0.8
# A pacemaker's delays: from a spike to the QRS onset, if it paces the ventricle or the atrium.
VENTRICULAR_LAG_S, ATRIAL_LAG_S = (-0.03, 0.09), (0.09, 0.4)
# Guards: stray impulses come at any lag. So many beats, and this share of the spikes, keep theirs.
SAME_LAG_S, PACED_BEATS, PACED_SHARE_OF_SPIKES = 0.01, 3, 1 / 3
# Guards: a single wide beat may look paced. So many beats, and this share, must reach this belief.
PACED_BELIEF, PACED_SHAPES, PACED_SHARE_OF_SHAPES = 0.5, 2, 0.06

# --- Rhythm ---

# The weight of the network's log odds beside the classifier's, for V beats and for fibrillation.
# The first was chosen in the folds of benchmarks/beat_cv.py, which scores both.
V_BELIEF_WEIGHT, AF_BELIEF_WEIGHT = 0.5, 0.4
LEAST_AF_BELIEF = 0.02  # and 1 less that is the most, so that the network cannot decide alone
AF_PROBABILITY = 0.5  # more likely than not
# Earns ("short-af"): the shortest episode, and the shortest break in one.
SHORTEST_AF_S = 6.0
# An ST shift lasts a minute, as in Holter studies of ischaemia. For half of that it must be 0.1 mV
# from the recording's own level, as in the European ST-T Database.
ST_SHIFT_MV, ST_SHIFT_S, ST_DEEP_S = 0.1, 60.0, 30.0
# Guards: less signal, or fewer beats, cannot show a rhythm, and get no share of fibrillation.
AF_SHARE_LEAST_S = 5.0
FEW_BEATS = 3  # fewer cannot show what is usual: no median of theirs outvotes one odd beat
RUN_BEATS = 3  # in a ventricular run, by its usual definition

# --- Intervals ---

# A shorter recording is a resting ECG, whose QTc follows its mean rate as on a cart. Carts record
# 10 s and handhelds 30 s, and QT takes a minute or two to follow a change of rate.
LONGEST_RESTING_S = 45.0
# Earns ("unlike-beats"), on noisy handheld ECGs: the trust that is lost if no beat is dominant.
UNLIKE_COST = 0.25
# Earns ("few-doubtful-beats"): pure noise throws up fewer beats than this that seem half real.
FEW_DOUBTFUL_BEATS = 4
LOW_CONFIDENCE = 0.65  # of trust, for a model that brings none of its own
# Guards ("variable-pr"): in AV dissociation, a median PR means nothing. This is the widest
# interquartile range of one that is given.
STEADY_PR_MS = 60
# Guards ("p-beside-af"): a few beats amid fibrillation are mostly fibrillation that was missed. To
# give a PR, they must be so many times as many as those in it, within these limits.
TIMES_AF_BEATS, BESIDE_AF_BEATS = 3, (5, 60)
# Geometry: below this determinant of their directions, the limb leads all point one way.
AXIS_LEAST_DETERMINANT = 0.1

# --- Embeddings. A stored head has learnt from these, so they must not change. ---

EMBEDDED_BEAT_S = (0.3, 0.45)  # before and after its R peak: from a long PR to a usual T's end
EMBEDDED_LEAD_SHARE = 0.05  # of the time, for a lead to count; a printed lead has a quarter

# --- Quality and warnings. These change no number. docs/results.md states each. ---

NOTABLE_SHARE, MOST_SHARE = 0.05, 0.5  # of the time; a fault of a lead must touch the first
LOW_SNR_DB = 6.0  # benchmarks/noise.py shows how the errors grow below it
SNR_GAP_SHARE = 0.25  # of the beats in a lead's gaps; with more, the gaps would pass for noise
# A clipped lead stays at its limit for so long, after it climbed this share of its range as fast.
CLIP_S, CLIP_STEP_SHARE = 0.008, 0.04
NORMALISED_WITHIN_MV = 2e-3  # of 1, for the range of every lead, as LUDB's headers make it
# Beyond these a wrong sampling rate is likelier than the heart.
PLAUSIBLE = {
    "heart_rate_bpm": (22, 230), "qrs_ms": (50, 240), "qt_ms": (150, 680), "qtc_ms": (300, 660),
}  # fmt: skip
# Unreadable signal gets a warning if it reaches both the first and the share, or else the last.
UNREADABLE_S, UNREADABLE_SHARE, LONG_UNREADABLE_S = 1.0, 0.09, 5.0
GAP_EDGE_S = 0.5  # what is unreadable this near a gap is put down to the gap
# Unmarked P waves may be there if the network's median belief reaches this, or the SNR is lower.
P_GLIMPSED_BELIEF, P_VISIBLE_SNR_DB = 0.2, 8.0
SECOND_SHAPE_SHARE = 0.2  # of the beats; 3 of 366 normal handheld ECGs of CinC 2017 reach it
# An unreadable stretch oscillates if it lasts so long, and this share of its power from 1 to 30 Hz
# lies within a quarter of one frequency in this range: 150 to 600 a minute.
OSCILLATION_S, OSCILLATION_SHARE, OSCILLATION_HZ = 2.0, 0.55, (2.5, 10.0)
