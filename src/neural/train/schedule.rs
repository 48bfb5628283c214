//! How far a run has come, and what is due there: the learning rate and validation.

use super::checkpoint::TrainingState;
use super::settings::{Decay, TrainerSettings};

/// The warm-up ends by this share of the budget at the latest.
const MOST_WARMUP: f64 = 0.2;
/// The linear decay takes this last share of the budget.
const DECAY_SHARE: f64 = 0.7;
/// With `validate_every = 0`, a budget has this many validations, and no gap is longer than
/// `LONGEST_GAP` steps or `MOST_PASSES` over the corpus.
const VALIDATIONS: f64 = 20.0;
const LONGEST_GAP: u64 = 5000;
const MOST_PASSES: u64 = 10;
const SHORTEST_GAP: u64 = 50;
/// Under a time budget, validations are left out that would take more than this share of it.
const MOST_VALIDATING: f64 = 0.05;

/// The share of the budget that is spent; 0 if there is none. Time for the last validation is
/// held back.
pub fn progress(settings: &TrainerSettings, at: &TrainingState) -> f64 {
    let by_steps =
        if settings.max_steps > 0 { at.step as f64 / settings.max_steps as f64 } else { 0.0 };
    if settings.max_minutes == 0.0 || at.step == 0 {
        return by_steps;
    }
    let available = settings.max_minutes * 60.0 - at.preparing_seconds - at.last_validation_seconds;
    by_steps.max((at.seconds - at.preparing_seconds) / available.max(f64::MIN_POSITIVE)).min(1.0)
}

/// A line of advice for each limit that keeps a run at `at` from going on.
pub fn spent_limits(settings: &TrainerSettings, at: &TrainingState) -> Vec<String> {
    let TrainerSettings { max_steps, max_minutes, patience, .. } = *settings;
    let by_time = TrainerSettings { max_steps: 0, ..settings.clone() };
    let limits = [
        ((1..=at.step).contains(&max_steps), format!("--max-steps, which is {max_steps}")),
        (progress(&by_time, at) >= 1.0, format!("--max-minutes, which is {max_minutes}")),
        (
            (1..=at.stale).contains(&patience),
            format!("train.patience, which is {patience}, or pass --set train.patience=0"),
        ),
    ];
    let spent = limits.into_iter().filter(|(is_spent, _)| *is_spent);
    spent.map(|(_, limit)| format!("to train on, raise {limit}")).collect()
}

/// For the step after `at`.
pub fn learning_rate(settings: &TrainerSettings, at: &TrainingState) -> f64 {
    let (step, warmup) = ((at.step + 1) as f64, settings.warmup_steps.max(1) as f64);
    let progress = progress(settings, at);
    let rising = (step / warmup).max(progress / MOST_WARMUP);
    let falling = match settings.schedule {
        // Vaswani et al. 2017, section 5.3.
        Decay::InverseSqrt => (warmup / step).sqrt(),
        Decay::Linear => (1.0 - progress) / DECAY_SHARE,
    };
    settings.learning_rate * rising.min(falling).min(1.0)
}

pub fn is_validation_due(
    settings: &TrainerSettings,
    at: &TrainingState,
    corpus_size: usize,
) -> bool {
    if settings.validate_every > 0 {
        return at.step.is_multiple_of(settings.validate_every);
    }
    let gap = at.step - at.validated_step;
    let has_come_far = progress(settings, at) - at.validated_progress >= 1.0 / VALIDATIONS - 1e-9
        || at.pairs - at.validated_pairs >= MOST_PASSES * corpus_size as u64;
    let is_affordable =
        settings.max_minutes == 0.0 || at.validating_seconds <= MOST_VALIDATING * at.seconds;
    is_affordable && (gap >= LONGEST_GAP || (gap >= SHORTEST_GAP && has_come_far))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rates(settings: &TrainerSettings, steps: &[u64]) -> Vec<f64> {
        let at = |step: u64| TrainingState {
            step: step - 1,
            seconds: (step - 1) as f64,
            ..Default::default()
        };
        steps.iter().map(|&step| (learning_rate(settings, &at(step)) * 1e3).round() / 1e3).collect()
    }

    #[test]
    fn inverse_square_root_peaks_after_the_warm_up() {
        let settings = TrainerSettings {
            learning_rate: 1.0,
            warmup_steps: 100,
            schedule: Decay::InverseSqrt,
            ..Default::default()
        };
        assert_eq!(rates(&settings, &[1, 50, 100, 400]), [0.01, 0.5, 1.0, 0.5]);
    }

    #[test]
    fn linear_decay_fits_steps_and_minutes_alike() {
        let base = TrainerSettings { learning_rate: 1.0, warmup_steps: 100, ..Default::default() };
        for settings in [
            TrainerSettings { max_steps: 6000, ..base.clone() },
            TrainerSettings { max_minutes: 100.0, ..base },
        ] {
            assert_eq!(rates(&settings, &[50, 100, 1801, 3901, 6000]), [0.5, 1.0, 1.0, 0.5, 0.0]);
        }
    }

    #[test]
    fn a_short_budget_shortens_the_warm_up() {
        for schedule in [Decay::Linear, Decay::InverseSqrt] {
            let settings = TrainerSettings {
                learning_rate: 1.0,
                warmup_steps: 4000,
                max_steps: 100,
                schedule,
                ..Default::default()
            };
            assert_eq!(rates(&settings, &[11, 21]), [0.5, 1.0]);
        }
    }

    #[test]
    fn a_budget_spent_on_preparing_is_just_spent() {
        let at =
            TrainingState { step: 1, preparing_seconds: 70.0, seconds: 99.0, ..Default::default() };
        assert_eq!(progress(&TrainerSettings { max_minutes: 1.0, ..Default::default() }, &at), 1.0);
    }

    #[test]
    fn a_small_corpus_is_validated_early_in_a_long_budget() {
        let settings = TrainerSettings { max_steps: 100_000, ..Default::default() };
        let at = TrainingState { step: 100, pairs: 2000, ..Default::default() };
        assert!(is_validation_due(&settings, &at, 200) && !is_validation_due(&settings, &at, 201));
    }
}
