//! Writing a corpus, a pair at a time. No file takes its name before it is whole.

use std::borrow::Cow;
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use flate2::write::GzEncoder;

use super::formats::{bitext, detect, rows, xml};
use super::{Format, Pair};
use crate::files::Draft;
use crate::{Error, Result, events};

/// The formats in which both sides can be written to one file.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum OutputFormat {
    Tsv,
    Csv,
    Bitext,
    Jsonl,
    Tmx,
}

impl OutputFormat {
    pub fn extension(self) -> &'static str {
        match self {
            Self::Tsv => "tsv",
            Self::Csv => "csv",
            Self::Bitext => "bitext",
            Self::Jsonl => "jsonl",
            Self::Tmx => "tmx",
        }
    }

    fn of(path: &Path) -> Result<Self> {
        Ok(match detect::by_extension(path) {
            None | Some(Format::Tsv) => Self::Tsv,
            Some(Format::Csv) => Self::Csv,
            Some(Format::Bitext) => Self::Bitext,
            Some(Format::Jsonl) => Self::Jsonl,
            Some(Format::Tmx) => Self::Tmx,
            Some(Format::Xliff | Format::Po | Format::Parquet | Format::Lines) => {
                return Err(Error::usage(format!("cannot write the format of {}", path.display()))
                    .remedy("write .tsv, .csv, .bitext, .jsonl or .tmx, or two files"));
            }
        })
    }
}

pub struct Writer {
    /// One, or one for each side.
    sinks: Vec<Sink>,
    format: OutputFormat,
    languages: [String; 2],
    altered_sides: usize,
    quoting: rows::TsvQuoting,
    escapes_formulas: bool,
    /// Cells that a spreadsheet would run.
    formulas: usize,
}

impl Writer {
    /// Writes to two line-aligned files, or to one in `format`, which its extension gives by
    /// default. `-` is standard output, and `.gz` compresses.
    pub fn create(
        paths: &[PathBuf],
        format: Option<OutputFormat>,
        languages: Option<[String; 2]>,
    ) -> Result<Self> {
        let format = match (paths, format) {
            ([_], Some(format)) => format,
            ([path], None) => OutputFormat::of(path)?,
            ([source, target], None) if source != target => OutputFormat::Tsv,
            _ => return Err(Error::usage("write to two different files, or to one in a format")),
        };
        let languages = languages.filter(|[source, target]| source != target);
        if format == OutputFormat::Tmx && languages.is_none() {
            return Err(Error::usage("a TMX file has to name its two languages")
                .remedy("pass --output-langs SRC TGT"));
        }
        let sinks = paths.iter().map(|path| Sink::create(path)).collect::<Result<_>>()?;
        let languages = languages.unwrap_or_else(|| ["source".into(), "target".into()]);
        let mut writer = Self {
            sinks,
            format,
            languages,
            altered_sides: 0,
            quoting: rows::TsvQuoting::default(),
            escapes_formulas: false,
            formulas: 0,
        };
        let [source, target] = &writer.languages;
        let opening = match format {
            OutputFormat::Csv => format!("{},{}\n", csv_cell(source), csv_cell(target)),
            OutputFormat::Tmx => tmx_opening(source),
            _ => String::new(),
        };
        writer.sinks[0].write(&[&opening])?;
        Ok(writer)
    }

    /// Puts `'` before each cell that a spreadsheet would take for a formula.
    pub fn escaping_formulas(self) -> Result<Self> {
        if self.sinks.len() > 1 || !matches!(self.format, OutputFormat::Csv | OutputFormat::Tsv) {
            return Err(Error::usage("--escape-formulas is for CSV and TSV output"));
        }
        Ok(Self { escapes_formulas: true, ..self })
    }

    pub fn write(&mut self, pair: &Pair) -> Result<()> {
        if let [sources, targets] = &mut self.sinks[..] {
            sources.write(&[&pair.source, "\n"])?;
            return targets.write(&[&pair.target, "\n"]);
        }
        let sides = [&pair.source, &pair.target].map(|side| self.kept_as_text(side));
        let [source, target] = sides.each_ref().map(|side| self.cell(side));
        let (sink, [first, second]) = (&mut self.sinks[0], &self.languages);
        match self.format {
            OutputFormat::Tsv => sink.write(&[&source, "\t", &target, "\n"]),
            OutputFormat::Csv => sink.write(&[&source, ",", &target, "\n"]),
            OutputFormat::Bitext => sink.write(&[&source, " ||| ", &target, "\n"]),
            OutputFormat::Jsonl => {
                let record = serde_json::json!({"translation": {first: source, second: target}});
                sink.write(&[&record.to_string(), "\n"])
            }
            OutputFormat::Tmx => {
                let variants = [tmx_variant(first, &source), tmx_variant(second, &target)];
                sink.write(&["    <tu>\n", &variants[0], &variants[1], "    </tu>\n"])
            }
        }
    }

    pub fn finish(mut self) -> Result<()> {
        if self.format == OutputFormat::Tmx {
            self.sinks[0].write(&["  </body>\n</tmx>\n"])?;
        }
        if self.altered_sides > 0 {
            let what = match self.format {
                OutputFormat::Tsv => "a tab",
                OutputFormat::Bitext => bitext::SEPARATOR,
                _ => "a control character",
            };
            events::warn(format_args!(
                "{what} became a space in {}, since the format cannot hold it; two files or JSON \
                 Lines keep everything",
                events::counted(self.altered_sides, "sentence")
            ));
        }
        if self.formulas > 0 && self.format == OutputFormat::Csv {
            events::warn(format_args!(
                "a spreadsheet would take {} for a formula, for the = + - or @ at the start\n  \
                 if the file is for one, pass --escape-formulas, which puts ' before such cells",
                events::counted(self.formulas, "cell")
            ));
        }
        // Both sides are on the disk before either replaces an older file.
        let drafts = self.sinks.into_iter().map(Sink::close).collect::<Result<Vec<_>>>()?;
        drafts.into_iter().flatten().try_for_each(Draft::keep)
    }

    fn kept_as_text<'a>(&mut self, text: &'a str) -> Cow<'a, str> {
        let is_formula = text.trim_start().starts_with(['=', '+', '-', '@']);
        if is_formula && self.escapes_formulas {
            return format!("'{text}").into();
        }
        self.formulas += usize::from(is_formula);
        text.into()
    }

    fn cell<'a>(&mut self, text: &'a str) -> Cow<'a, str> {
        let mut without = |mark: &str| {
            let is_altered = text.contains(mark);
            self.altered_sides += usize::from(is_altered);
            if is_altered { Cow::from(text.replace(mark, " ")) } else { text.into() }
        };
        match self.format {
            OutputFormat::Tsv => match without("\t") {
                cell if self.quoting.is_quoted(&cell) => rows::quote(&cell).into(),
                cell => cell,
            },
            OutputFormat::Bitext => without(bitext::SEPARATOR),
            OutputFormat::Csv => csv_cell(text),
            OutputFormat::Jsonl => text.into(),
            OutputFormat::Tmx => {
                self.altered_sides += usize::from(!text.chars().all(xml::is_allowed));
                xml::escape(text).into()
            }
        }
    }
}

fn csv_cell(text: &str) -> Cow<'_, str> {
    let needs_quotes = text.contains([',', '"', '\r']) || text.trim_matches(' ') != text;
    if needs_quotes { rows::quote(text).into() } else { text.into() }
}

fn tmx_opening(source_language: &str) -> String {
    format!(
        r#"<?xml version="1.0" encoding="UTF-8"?>
<tmx version="1.4">
  <header creationtool="vertere" creationtoolversion="{}" segtype="sentence" o-tmf="vertere" adminlang="en" srclang="{}" datatype="plaintext"/>
  <body>
"#,
        env!("CARGO_PKG_VERSION"),
        quick_xml::escape::escape(source_language)
    )
}

fn tmx_variant(language: &str, escaped_text: &str) -> String {
    let language = quick_xml::escape::escape(language);
    format!("      <tuv xml:lang=\"{language}\"><seg>{escaped_text}</seg></tuv>\n")
}

struct Sink {
    path: PathBuf,
    stream: Stream,
}

enum Stream {
    Standard(BufWriter<io::Stdout>),
    Plain(Draft),
    Packed(Box<BufWriter<GzEncoder<Draft>>>),
}

impl Sink {
    fn create(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            let stream = Stream::Standard(BufWriter::with_capacity(1 << 16, io::stdout()));
            return Ok(Self { path: "standard output".into(), stream });
        }
        let extension = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
        if ["xz", "zst", "bz2", "zip", "tar", "tgz", "xlsx", "sgm"].contains(&extension.as_str()) {
            return Err(Error::usage(format!("cannot write the format of {}", path.display()))
                .remedy(
                    "write .tsv, .csv, .bitext, .jsonl or .tmx, or two files; .gz compresses",
                ));
        }
        let draft = Draft::create(path)?;
        let stream = if path.extension().is_some_and(|extension| extension == "gz") {
            Stream::Packed(BufWriter::new(GzEncoder::new(draft, Default::default())).into())
        } else {
            Stream::Plain(draft)
        };
        Ok(Self { path: path.to_owned(), stream })
    }

    fn write(&mut self, pieces: &[&str]) -> Result<()> {
        let stream: &mut dyn Write = match &mut self.stream {
            Stream::Standard(stream) => stream,
            Stream::Plain(stream) => stream,
            Stream::Packed(stream) => stream,
        };
        let written = pieces.iter().try_for_each(|piece| stream.write_all(piece.as_bytes()));
        written.map_err(|cause| Error::io("write", &self.path, cause))
    }

    fn close(self) -> Result<Option<Draft>> {
        let flushed = |mut draft: Draft| draft.flush().map(|()| Some(draft));
        let closed = match self.stream {
            Stream::Standard(mut stream) => stream.flush().map(|()| None),
            Stream::Plain(draft) => flushed(draft),
            Stream::Packed(buffer) => {
                let packer = buffer.into_inner().map_err(io::IntoInnerError::into_error);
                packer.and_then(GzEncoder::finish).and_then(flushed)
            }
        };
        closed.map_err(|cause| Error::io("write", &self.path, cause))
    }
}
