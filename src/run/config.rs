//! The settings that the user gave, by dotted key. They are laid over defaults that are known
//! only once the corpus has been read, but each is checked as soon as it is given.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::Path;

use serde::Serialize;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::corpora::Corpus;
use super::settings::RunSettings;
use crate::neural::Spec;
use crate::{Error, Result, corpus};

pub const CORPORA: &str = "data.corpora";
/// The first line of the config that a run writes.
pub(super) const HEADING: &str =
    "# Every setting of this run. To repeat it: vertere train config.toml --out DIR";
/// One value, though it may be a table: its kinds have different keys, which must not mix.
const POSITIONS: &str = "transformer.spec.positions";

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Config(pub(super) BTreeMap<String, Value>);

impl Config {
    pub fn from_file(path: &Path) -> Result<Self> {
        let text = corpus::read_text(path)?;
        let table: Table = text.parse().map_err(|cause: toml::de::Error| {
            let line = line_at(&text, cause.span().unwrap_or_default().start);
            Error::usage(format!("{}, line {line}: {}", path.display(), cause.message().trim()))
                .remedy("a config is TOML: [tables] of key = value lines, with text in quotes")
        })?;
        let mut config = Self::default();
        for (key, value) in flatten(table) {
            config.set(
                &key,
                value,
                format_args!("{}, line {}", path.display(), line_of(&text, &key)),
            )?;
        }
        if text.starts_with(HEADING) {
            config.keep_first_rules();
        }
        Ok(config)
    }

    /// A run that wrote none of these keys had the rules of release 0.1.
    fn keep_first_rules(&mut self) {
        let keep = self.has("train.optimizer").then(|| ("train.keep", "best-bleu".into()));
        let rules = [("data.hold_out_near_copies", false.into()), ("data.reading_rules", 1.into())];
        for (key, value) in rules.into_iter().chain(keep) {
            self.0.entry(key.to_owned()).or_insert(value);
        }
    }

    /// Sets every key of `table`, over any earlier value. `origin` names it in an error.
    pub fn merge(&mut self, table: Table, origin: impl Display) -> Result<()> {
        flatten(table).into_iter().try_for_each(|(key, value)| self.set(&key, value, &origin))
    }

    /// Takes the `KEY=VALUE` of `--set`. Text needs no quotes there.
    pub fn assign(&mut self, assignment: &str) -> Result<()> {
        let Some((key, text)) = assignment.split_once('=') else {
            return Err(Error::usage(format!("--set {assignment} has no value"))
                .remedy("write KEY=VALUE, as in --set train.batch_tokens=4096"));
        };
        let value = text.trim().parse().unwrap_or_else(|_| Value::from(text.trim()));
        self.set(key.trim(), value, format_args!("--set {assignment}"))
    }

    pub fn set(&mut self, key: &str, value: impl Serialize, origin: impl Display) -> Result<()> {
        let known = known_keys();
        if !known.iter().any(|known| known == key) {
            let error = Error::usage(format!("{origin}: there is no setting {key}"));
            if key.starts_with(&format!("{POSITIONS}.")) {
                return Err(error.remedy(format!(
                    "give it whole, as in {POSITIONS}={{learned={{rows=512,offset=0}}}}"
                )));
            }
            if key.starts_with(&format!("{CORPORA}.")) {
                return Err(error.remedy("it is a list: begin each corpus with [[data.corpora]]"));
            }
            return Err(error.remedy(format!("did you mean {}?", nearest(key, &known, &self.0))));
        }
        let wrong =
            |cause: &dyn Display| Error::usage(format!("{origin}: wrong value for {key}: {cause}"));
        let value = Value::try_from(value).map_err(|cause| wrong(&cause))?;
        for (number, corpus) in
            (1..).zip(value.as_array().filter(|_| key == CORPORA).into_iter().flatten())
        {
            check_corpus(corpus).map_err(|cause| {
                Error::usage(format!("{origin}: corpus {number} of {key}: {cause}"))
            })?;
        }
        let alone = Self(BTreeMap::from([(key.to_owned(), value.clone())]));
        alone.laid_over(&RunSettings::default()).map_err(|cause| wrong(&cause))?;
        self.0.insert(key.to_owned(), value);
        Ok(())
    }

    pub fn remove(&mut self, key: &str) {
        self.0.remove(key);
    }

    pub fn has(&self, key: &str) -> bool {
        self.0.contains_key(key)
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// All of `settings` that its architecture uses.
    pub(super) fn of(settings: &RunSettings) -> Result<Self> {
        let all = flatten(Table::try_from(settings).map_err(Error::usage)?);
        Ok(Self(all.into_iter().filter(|(key, _)| settings.uses(key)).collect()))
    }

    /// Each key whose value differs in `other`, with both values.
    pub(super) fn differences(&self, other: &Self) -> Vec<(String, String, String)> {
        let show = |config: &Self, key: &str| {
            config.0.get(key).map_or("not set".to_owned(), Value::to_string)
        };
        let keys: std::collections::BTreeSet<_> = self.keys().chain(other.keys()).collect();
        let changed = keys.into_iter().filter(|&key| self.0.get(key) != other.0.get(key));
        changed.map(|key| (key.to_owned(), show(self, key), show(other, key))).collect()
    }

    pub fn laid_over(&self, base: &RunSettings) -> Result<RunSettings> {
        let mut all = Self(flatten(Table::try_from(base).map_err(Error::usage)?));
        all.0.extend(self.0.clone());
        all.to_table()
            .try_into()
            .map_err(|cause: toml::de::Error| Error::usage(cause.message().trim()))
    }

    pub fn to_table(&self) -> Table {
        let mut top = Table::new();
        for (key, value) in &self.0 {
            let mut path = key.split('.');
            let (name, mut table) = (path.next_back().unwrap_or_default(), &mut top);
            for part in path {
                table = (table.entry(part).or_insert(Table::new().into()).as_table_mut())
                    .expect("a known key is a table or a value, not both");
            }
            table.insert(name.to_owned(), value.clone());
        }
        top
    }
}

fn check_corpus(table: &Value) -> Result<()> {
    let all = Corpus {
        source_language: Some(String::new()),
        documents: Some("".into()),
        ..Corpus::default()
    };
    let all = serde_json::to_value(all).unwrap_or_default();
    let known: Vec<String> =
        all.as_object().into_iter().flat_map(|all| all.keys()).cloned().collect();
    let mut keys = table.as_table().into_iter().flat_map(Table::keys);
    if let Some(key) = keys.find(|key| !known.contains(key)) {
        return Err(Error::usage(format!("there is no setting {key}"))
            .remedy(format!("did you mean {}?", nearest(key, &known, &BTreeMap::new()))));
    }
    let corpus: Result<Corpus, _> = table.clone().try_into();
    corpus.map_err(|cause| Error::usage(cause.to_string().trim().replace('\n', " ")))?.check()
}

fn flatten(table: Table) -> BTreeMap<String, Value> {
    let (mut leaves, mut open) = (BTreeMap::new(), Vec::from_iter(table));
    while let Some((key, value)) = open.pop() {
        match value {
            Value::Table(inner) if key != POSITIONS => {
                open.extend(
                    inner.into_iter().map(|(name, value)| (format!("{key}.{name}"), value)),
                );
            }
            leaf => drop(leaves.insert(key, leaf)),
        }
    }
    leaves
}

/// Through JSON, which unlike TOML also lists the keys that have no value by default.
pub(super) fn known_keys() -> Vec<String> {
    let all = serde_json::to_value(RunSettings::default()).unwrap_or_default();
    let keys = |(key, value): (&String, &serde_json::Value)| match value.as_object() {
        Some(table) => table.keys().map(|name| format!("{key}.{name}")).collect(),
        None => vec![key.clone()],
    };
    let spec =
        serde_json::to_value(Spec { head_size: Some(1), ..Spec::default() }).unwrap_or_default();
    let spec = keys((&"transformer.spec".to_owned(), &spec));
    let unwritten = ["transformer.activation".to_owned()].into_iter().chain(spec);
    all.as_object().into_iter().flatten().flat_map(keys).chain(unwritten).collect()
}

/// The name counts for more than the table, since a right name is often in a wrong table.
fn nearest<'a>(key: &str, known: &'a [String], given: &BTreeMap<String, Value>) -> &'a str {
    let name = |key: &str| key.rsplit('.').next().unwrap_or_default().to_owned();
    let arch = given.get("arch").and_then(Value::as_str).unwrap_or("transformer");
    let likeness = |other: &&String| {
        let is_this_arch = f64::from(other.starts_with(arch));
        4.0 * strsim::jaro_winkler(&name(key), &name(other))
            + 2.0 * strsim::normalized_damerau_levenshtein(&name(key), &name(other))
            + f64::from(key.contains('.')) * strsim::normalized_damerau_levenshtein(key, other)
            + 0.01 * is_this_arch
    };
    known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))).map_or("", String::as_str)
}

fn line_at(text: &str, offset: usize) -> usize {
    text.bytes().take(offset).filter(|&byte| byte == b'\n').count() + 1
}

fn line_of(text: &str, key: &str) -> usize {
    let Ok(document) = DeTable::parse(text) else { return 1 };
    let (mut table, mut offset) = (Some(document.get_ref()), 0);
    for part in key.split('.') {
        let Some((name, value)) = table.and_then(|table| table.get_key_value(part)) else { break };
        (table, offset) = (DeValue::as_table(value.get_ref()), name.span().start);
    }
    line_at(text, offset)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_key_suggests_the_nearest() {
        for (typed, meant) in [
            ("train.learning_rat=1", "train.learning_rate"),
            ("dropout=0.1", "transformer.dropout"),
            ("rn.dropout=0.1", "rnn.dropout"),
            ("model.attention=none", "rnn.attention"),
            ("train.warmup=3", "train.warmup_steps"),
        ] {
            let message = Config::default().assign(typed).unwrap_err().to_string();
            assert!(message.contains(&format!("did you mean {meant}?")), "{message}");
        }
    }

    #[test]
    fn values_are_read_as_their_keys_type() {
        let mut config = Config::default();
        for assignment in
            ["rnn.cell=lstm", "train.max_minutes=3", "text.pretokenized=true", "data.train=a.tsv"]
        {
            config.assign(assignment).unwrap();
        }
        let settings = config.laid_over(&RunSettings::default()).unwrap();
        assert_eq!((settings.train.max_minutes, settings.text.pretokenized), (3.0, Some(true)));
        assert_eq!(settings.data.train, [Path::new("a.tsv")]);
        let message = config.assign("rnn.cell=gruu").unwrap_err().to_string();
        assert!(message.contains("rnn.cell") && message.contains("lstm"), "{message}");
    }

    #[test]
    fn a_spec_survives_a_config_file_and_the_default_leaves_no_trace() {
        let written = |settings: &RunSettings| Config::of(settings).unwrap().to_table().to_string();
        assert!(!written(&RunSettings::default()).contains("spec"));
        let mut settings = RunSettings::default();
        for positions in [
            "{learned={rows=300,offset=2}}",
            "{relative={buckets=32,max_distance=128}}",
            "sinusoids",
            "{fairseq_sinusoids={offset=2}}",
        ] {
            let mut config = Config::default();
            config.assign("transformer.spec.norm_epsilon=1e-6").unwrap();
            config.assign(&format!("{POSITIONS}={positions}")).unwrap();
            let before = settings;
            settings = config.laid_over(&before).unwrap();
            assert_ne!(settings.transformer.spec, before.transformer.spec);

            let mut read = Config::default();
            read.merge(written(&settings).parse().unwrap(), "config.toml").unwrap();
            let again = read.laid_over(&RunSettings::default()).unwrap();
            assert_eq!(again.transformer, settings.transformer);
        }
    }

    #[test]
    fn the_example_configs_are_valid_and_explain_every_key() {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("configs");
        let mut texts = String::new();
        for name in [
            "transformer-tiny",
            "transformer-base",
            "transformer-big",
            "transformer-t5",
            "rnn",
            "conv",
            "multi30k-quick",
            "hiero",
        ] {
            let path = folder.join(name).with_extension("toml");
            Config::from_file(&path)
                .unwrap()
                .laid_over(&RunSettings::default())
                .unwrap()
                .check()
                .unwrap();
            texts += &corpus::read_text(&path).unwrap();
        }
        texts += include_str!("../../configs/direct.toml");
        for key in known_keys().iter().filter(|key| !key.starts_with("phrase.")) {
            assert!(texts.contains(&format!("{} = ", key.rsplit('.').next().unwrap())), "{key}");
        }
    }
}
