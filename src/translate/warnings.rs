//! Telling the user which lines deserve a second look.

use crate::console::{self, counted};
use crate::translator::Repairs;

/// Of each kind. The rest are only counted.
const LINES_NAMED: usize = 3;

struct Kind {
    name: &'static str,
    message: &'static str,
    count: fn(Repairs) -> usize,
}

const KINDS: [Kind; 4] = [
    Kind {
        name: "too_long",
        message: "a sentence is too long for the model, so it was split and translated in parts",
        count: |repairs| repairs.too_long,
    },
    Kind {
        name: "reached_length_limit",
        message: "a translation reached the length limit, which --max-length-ratio raises",
        count: |repairs| repairs.reached_limit,
    },
    Kind {
        name: "untranslated",
        message: "the model gave no text for a sentence, so it was copied",
        count: |repairs| repairs.untranslated,
    },
    Kind {
        name: "appended",
        message: "a placeholder or symbol found no place, so it was put at the end of its sentence",
        count: |repairs| repairs.appended,
    },
];

pub fn names(repairs: Repairs) -> impl Iterator<Item = &'static str> {
    KINDS.iter().filter(move |kind| (kind.count)(repairs) > 0).map(|kind| kind.name)
}

#[derive(Default)]
pub struct Warnings {
    lines_of_kind: [usize; KINDS.len()],
    total: Repairs,
}

impl Warnings {
    pub fn add(&mut self, line_number: usize, repairs: Repairs) {
        self.total += repairs;
        for (kind, lines) in KINDS.iter().zip(&mut self.lines_of_kind) {
            if (kind.count)(repairs) > 0 {
                *lines += 1;
                if *lines <= LINES_NAMED {
                    console::warn(format_args!("line {line_number}: {}", kind.message));
                }
            }
        }
    }

    pub fn summarize(&self) {
        for (kind, &lines) in KINDS.iter().zip(&self.lines_of_kind) {
            if lines > LINES_NAMED {
                console::warn(format_args!(
                    "in {lines} lines (--json marks them), {}",
                    kind.message
                ));
            }
        }
        let Repairs { protected, appended, .. } = self.total;
        if appended > 0 {
            let spans = counted(protected, "protected span");
            console::note(format_args!("appended {appended} of {spans}"));
        }
    }
}
