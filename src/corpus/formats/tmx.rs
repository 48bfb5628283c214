//! Translation memories: TMX 1.1 (`lang`) to 1.4 (`xml:lang`).

use std::collections::BTreeMap;

use super::xml::Xml;
use super::{LeftOut, Next};
use crate::corpus::input::Text;
use crate::corpus::language::Language;
use crate::corpus::{Pair, ReadOptions};
use crate::{Error, Result, events};

const SAMPLE_UNITS: usize = 1000;

/// The texts of one unit, each with its language's code in lower case.
type Unit = Vec<(String, String)>;

struct Memory {
    xml: Xml<Text>,
    source_language: Option<String>,
    /// Every code met so far.
    languages: BTreeMap<String, Language>,
}

pub fn pairs(text: Text, options: &ReadOptions) -> Result<Next> {
    let name = text.name().to_owned();
    let mut memory =
        Memory { xml: Xml::new(&name, text), source_language: None, languages: BTreeMap::new() };
    let first_units = std::iter::from_fn(|| memory.read_unit().transpose()).take(SAMPLE_UNITS);
    let sample = first_units.collect::<Result<Vec<_>>>()?;
    if sample.is_empty() {
        return Err(Error::new(format!("{name} has no translation units (<tu>)")));
    }
    let codes = options.chosen_langs()?.map_or_else(|| memory.evident_languages(), Ok)?;
    let wanted = codes.each_ref().map(|code| Language::new(code));
    let mut left_out = LeftOut::new(&name, format!("without both {} and {}", codes[0], codes[1]));
    let (mut sample, mut found_any) = (sample.into_iter(), false);
    Ok(Box::new(move || {
        while let Some(unit) = sample.next().map_or_else(|| memory.read_unit(), |u| Ok(Some(u)))? {
            match (memory.find(&unit, &wanted[0])?, memory.find(&unit, &wanted[1])?) {
                (Some(source), Some(target)) if source != target => {
                    found_any = true;
                    return Ok(Some(Pair::new(&unit[source].1, &unit[target].1)));
                }
                _ => left_out.add(),
            }
        }
        if !found_any {
            return Err(memory.refusal(&format!("has no unit in {} and {}", codes[0], codes[1])));
        }
        left_out.report();
        Ok(None)
    }))
}

impl Memory {
    fn read_unit(&mut self) -> Result<Option<Unit>> {
        while let Some(element) = self.xml.next_start()? {
            if element.name == "header" {
                self.source_language = element.attribute("srclang").map(str::to_owned);
            } else if element.name == "tu" {
                let mut unit = Unit::new();
                for variant in self.xml.complete(element)?.elements() {
                    if let (Some(code), Some(seg)) =
                        (variant.attribute("lang"), variant.child("seg"))
                    {
                        let code = code.to_lowercase();
                        self.languages.entry(code.clone()).or_insert_with(|| Language::new(&code));
                        unit.push((code, seg.text()));
                    }
                }
                return Ok(Some(unit));
            }
        }
        Ok(None)
    }

    fn evident_languages(&self) -> Result<[String; 2]> {
        let stated = self.source_language.as_deref().map(Language::new);
        let source = stated.map(|stated| stated.find_in(self.languages.values()));
        let codes: Vec<_> = self.languages.keys().collect();
        let (Some(&[source]), 2) = (source.as_deref(), codes.len()) else {
            return Err(self.refusal("does not say which languages are the source and the target"));
        };
        let [source, target] = [source, 1 - source].map(|at| codes[at].clone());
        events::note(format_args!(
            "{}: the source is {source} and the target is {target} (--langs overrules this)",
            self.xml.name()
        ));
        Ok([source, target])
    }

    fn find(&self, unit: &Unit, wanted: &Language) -> Result<Option<usize>> {
        let found = wanted.find_in(unit.iter().map(|(code, _)| &self.languages[code]));
        let Some(&first) = found.first() else { return Ok(None) };
        match found.iter().find(|&&other| unit[other].0 != unit[first].0) {
            Some(&other) => {
                Err(self.refusal(&format!("has both {} and {}", unit[first].0, unit[other].0)))
            }
            None => Ok(Some(first)),
        }
    }

    fn refusal(&self, cause: &str) -> Error {
        let codes: Vec<_> = self.languages.keys().map(String::as_str).collect();
        Error::new(format!("{} {cause}", self.xml.name()))
            .remedy(format_args!("its languages are: {}", codes.join(", ")))
            .remedy("choose two with --langs SRC TGT")
    }
}
