//! Comparing the amounts of a translation with those of its source.

use super::symbols::{CURRENCIES, Symbol};
use super::{Amount, MINUS_SIGNS, find, is_clock_or_date, value, words};

/// A translation may add numbers up to this, for a month, an hour or a word such as "dozen".
const LARGEST_FREE_NUMBER: f64 = 12.0;
const NEGATIVE_WORDS: [&str; 8] =
    ["minus", "negative", "below", "unter", "moins", "menos", "meno", "минус"];
const AFTERNOON_WORDS: [&str; 7] =
    ["pm", "afternoon", "evening", "night", "tonight", "abends", "nachmittags"];
const MYRIADS: [char; 6] = ['万', '萬', '億', '亿', '만', '억'];

#[derive(Debug, Default, PartialEq)]
pub struct Verdict {
    /// The source's amounts, by their places in what [`find`] gives, that are missing or changed.
    pub lost: Vec<usize>,
    /// Whether the translation has a number or a currency that the source has not.
    pub has_invented: bool,
}

/// A number between the colons, slashes and dashes of an amount.
struct Number {
    /// Its amount's index.
    amount: usize,
    /// One for each decimal sign that it can be read with.
    values: Vec<String>,
    /// Its groups of digits, if it may be a date, a time or a telephone number.
    groups: Vec<String>,
}

/// A source or a translation. What is matched is taken out of `numbers` and `spelled`.
struct Side<'a> {
    text: &'a str,
    lower_case: String,
    amounts: Vec<Amount>,
    numbers: Vec<Number>,
    spelled: Vec<u64>,
}

/// What may make a number right though its digits differ.
#[derive(Clone, Copy)]
struct Allowances {
    /// "21 Uhr" is "9 pm".
    afternoon: bool,
    /// "200 Tausend" is "200,000". This is the smallest factor.
    scale: Option<f64>,
}

/// A source with no amounts passes with any translation.
pub fn check(source: &str, translation: &str) -> Verdict {
    let amounts = find(source);
    if amounts.is_empty() {
        return Verdict::default();
    }
    let (mut source, mut target) =
        (Side::new(source, amounts), Side::new(translation, find(translation)));
    let sides = [&source, &target];
    let allowances = Allowances {
        afternoon: sides.iter().any(|side| side.has_afternoon()),
        scale: sides.iter().filter_map(|side| side.scale()).reduce(f64::min),
    };
    let mut lost = Vec::new();
    // Exact matches come first, so that a loose one takes no other number's partner.
    let mut numbers = std::mem::take(&mut source.numbers);
    numbers.retain(|number| !target.take_equal(number, &source));
    lost.extend(
        numbers.iter().filter(|n| !target.take_like(n, &source, allowances)).map(|n| n.amount),
    );
    lost.extend((0..source.amounts.len()).filter(|&at| !target.has_marks_of(&source.amounts[at])));
    lost.sort_unstable();
    lost.dedup();

    let is_invented = |number: &Number| {
        let mut values = number.values.iter().filter_map(|value| value.parse::<f64>().ok());
        let is_given = |value: f64| {
            value <= LARGEST_FREE_NUMBER && value.fract() == 0.0
                || source.spelled.iter().any(|&spelled| {
                    spelled as f64 == value || allowances.relate(spelled as f64, value)
                })
        };
        !number.values.is_empty() && !values.any(is_given)
    };
    let has_other_currency = CURRENCIES.iter().any(|currency| source.mentions(currency))
        && target
            .amounts
            .iter()
            .filter_map(|amount| amount.symbol)
            .any(|symbol| symbol.is_currency() && !source.mentions(symbol));
    Verdict { lost, has_invented: has_other_currency || target.numbers.iter().any(is_invented) }
}

impl Allowances {
    fn relate(self, a: f64, b: f64) -> bool {
        let (small, large) = (a.min(b), a.max(b));
        let is_later_hour =
            self.afternoon && (1.0..=12.0).contains(&small) && large == small + 12.0;
        let power = (large / small).log10();
        let is_scaled = self.scale.is_some_and(|least| {
            large / small > least * 0.99 && (power - power.round()).abs() < 1e-9
        });
        is_later_hour || is_scaled
    }
}

impl<'a> Side<'a> {
    fn new(text: &'a str, amounts: Vec<Amount>) -> Self {
        let number = |amount: usize, digits: &str| {
            let mut values: Vec<_> =
                ['.', ','].iter().filter_map(|&sign| value(digits, sign)).collect();
            values.dedup();
            let has_groups = values.is_empty() || is_clock_or_date(digits) || digits.contains(' ');
            let groups = digits.split(|next: char| !next.is_ascii_digit()).filter(|_| has_groups);
            Number {
                amount,
                values,
                groups: groups.filter_map(|group| value(group, '.')).collect(),
            }
        };
        let numbers = amounts.iter().enumerate().flat_map(|(index, amount)| {
            let parts = text[amount.digits.clone()].split([':', '/', '-', '–']);
            parts.filter(|part| !part.is_empty()).map(move |digits| number(index, digits))
        });
        let (numbers, lower_case) = (numbers.collect(), text.to_lowercase());
        Self { text, numbers, spelled: words::numbers(&lower_case), lower_case, amounts }
    }

    fn has_afternoon(&self) -> bool {
        self.lower_case.contains("p.m") || words::has_any(&self.lower_case, &AFTERNOON_WORDS)
    }

    fn scale(&self) -> Option<f64> {
        let is_short_form =
            |amount: &Amount| self.text[amount.digits.end..].starts_with(['k', 'K', 'm', 'M']);
        if self.text.contains(MYRIADS) {
            return Some(10.0);
        }
        let has_word = self.spelled.iter().any(|&number| number >= 1000);
        (has_word || self.amounts.iter().any(is_short_form)).then_some(1000.0)
    }

    fn mentions(&self, symbol: &Symbol) -> bool {
        self.amounts.iter().any(|amount| amount.symbol == Some(symbol))
            || symbol.is_named_in(&self.lower_case)
    }

    fn take_where(&mut self, is_match: impl Fn(&Number) -> bool) -> bool {
        self.numbers.iter().position(is_match).map(|at| self.numbers.remove(at)).is_some()
    }

    /// Takes the same value, with the same sign unless a word may stand for that.
    fn take_equal(&mut self, wanted: &Number, source: &Side) -> bool {
        let is_negative = |side: &Side, number: &Number| {
            side.amounts[number.amount].sign.is_some_and(|sign| MINUS_SIGNS.contains(&sign))
        };
        let has_word = |side: &Side| words::has_any(&side.lower_case, &NEGATIVE_WORDS);
        let is_match = |number: &Number| {
            number.values.iter().any(|value| wanted.values.contains(value))
                && match (is_negative(source, wanted), is_negative(self, number)) {
                    (true, false) => has_word(self),
                    (false, true) => has_word(source) || source.text.contains(MINUS_SIGNS),
                    _ => true,
                }
        };
        self.numbers.iter().position(is_match).map(|at| self.numbers.remove(at)).is_some()
    }

    /// Takes `wanted` in another form: in words, at another scale, or as the parts of a date.
    fn take_like(&mut self, wanted: &Number, source: &Side, allowances: Allowances) -> bool {
        let amount = &source.amounts[wanted.amount];
        let (digits, after) =
            (&source.text[amount.digits.clone()], &source.text[amount.digits.end..]);
        let is_part = digits.contains([':', '/', '-', '–']) || after.starts_with(['月', '월']);
        let is_decade = after.starts_with(['e', 's', '\'']);
        let mut take = |value: &String, is_part: bool| {
            is_part && self.take_part(value)
                || value.parse().is_ok_and(|number: f64| {
                    self.take_other_form(number, allowances)
                        || is_decade
                            && self.take_where(|n| n.values.iter().any(|v| is_same_year(v, value)))
                })
        };
        wanted.values.iter().any(|value| take(value, is_part))
            || !wanted.groups.is_empty() && wanted.groups.iter().all(|group| take(group, true))
    }

    /// Takes a part of a date or a time, which may be a month's name or a full hour's minutes.
    fn take_part(&mut self, wanted: &String) -> bool {
        let in_groups = self.numbers.iter_mut().find_map(|number| {
            number.groups.remove(number.groups.iter().position(|group| group == wanted)?);
            number.values.clear();
            Some(())
        });
        in_groups.is_some()
            || self.take_where(|number| {
                number.values.iter().any(|v| v == wanted || is_same_year(v, wanted))
            })
            || wanted == "0"
            || wanted.parse().is_ok_and(|month| words::names_month(&self.lower_case, month))
    }

    fn take_other_form(&mut self, wanted: f64, allowances: Allowances) -> bool {
        let is_related = |text: &String| text.parse().is_ok_and(|it| allowances.relate(wanted, it));
        let hours_only = Allowances { scale: None, ..allowances };
        let is_spelled = |&it: &u64| it as f64 == wanted || hours_only.relate(wanted, it as f64);
        if let Some(at) = self.spelled.iter().position(is_spelled) {
            self.spelled.remove(at);
            return true;
        }
        // "9.30 pm" has the hour as its first group.
        let hour = self
            .numbers
            .iter_mut()
            .find(|number| number.groups.len() == 2 && is_related(&number.groups[0]));
        hour.map(|number| number.groups.remove(0)).is_some()
            || self.take_where(|number| number.values.iter().any(is_related))
    }

    /// Whether it has the sign, and the currency or the unit, of a source's amount.
    fn has_marks_of(&self, wanted: &Amount) -> bool {
        let has_sign = wanted.sign.is_none_or(|sign| match sign {
            '+' | '±' => self.text.contains(sign) || self.lower_case.contains("plus"),
            _ => {
                self.amounts.iter().any(|amount| amount.sign.is_some())
                    || words::has_any(&self.lower_case, &NEGATIVE_WORDS)
            }
        });
        // In another script, a unit has a name that is not known here.
        let precedes_other_script = |amount: &Amount| {
            let next = self.text[amount.range.end..].trim_start().chars().next();
            next.is_some_and(|next| next.is_alphabetic() && next >= '\u{370}')
        };
        let has_symbol = |symbol: &Symbol| {
            let may_stand_alone = wanted.digits.is_empty() || self.scale().is_some();
            let has_it = |amount: &Amount| {
                amount.symbol == Some(symbol) && (may_stand_alone || !amount.digits.is_empty())
            };
            self.amounts.iter().any(|amount| has_it(amount) || precedes_other_script(amount))
                || symbol.is_named_in(&self.lower_case)
        };
        has_sign && wanted.symbol.is_none_or(has_symbol)
    }
}

/// As "80" and "1980" are.
fn is_same_year(a: &str, b: &str) -> bool {
    let is_short_for = |short: &str, long: &str| {
        short.len() == 2
            && ["19", "20"].iter().any(|century| long.strip_prefix(century) == Some(short))
    };
    is_short_for(a, b) || is_short_for(b, a)
}
