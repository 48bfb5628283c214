//! CSV and TSV: the cells of the chosen columns, below the header.

use std::ops::Range;

use csv_core::{ReadFieldResult, ReaderBuilder};

use crate::corpus::formats::rows::quote;
use crate::corpus::formats::{find_delimiter, is_header};
use crate::document::segment::{Segment, Skeleton};
use crate::document::source::Source;
use crate::{Error, Result, events};

/// A title may stand above the header.
const MOST_TITLE_ROWS: usize = 5;
const SAMPLE_ROWS: usize = 100;
/// A spreadsheet would compute a cell that starts with one of these.
const FORMULA_STARTS: [char; 4] = ['=', '+', '-', '@'];

/// Where each cell stands, with its quotes.
type Row = Vec<Range<usize>>;

struct Table<'a> {
    source: &'a Source,
    delimiter: u8,
    has_quoting: bool,
    rows: Vec<Row>,
}

/// A column is a name in the header, or a number from 1.
pub fn read(
    skeleton: &mut Skeleton,
    is_tsv: bool,
    columns: &[String],
    has_header: Option<bool>,
) -> Result<()> {
    let table = Table::read(skeleton.source, is_tsv)?;
    if table.rows.is_empty() {
        return Ok(());
    }
    let header = table.header(columns, has_header);
    let names = header.map(|at| table.values(&table.rows[at])).unwrap_or_default();
    let mut chosen =
        columns.iter().map(|column| table.find(column, &names)).collect::<Result<Vec<_>>>()?;
    chosen.sort_unstable();
    chosen.dedup();
    let (text, delimiter) = (&skeleton.source.text, char::from(table.delimiter));
    for row in &table.rows[header.map_or(0, |at| at + 1)..] {
        if header.is_some()
            && row.iter().skip(names.len()).any(|cell| !table.value(cell).trim().is_empty())
        {
            return Err((table
                .source
                .error(row[0].start, "this row has more cells than the header"))
            .remedy(format_args!("put quotes around a cell that holds {delimiter:?}")));
        }
        for cell in chosen.iter().filter_map(|&column| row.get(column)) {
            let (written, value) = (&text[cell.clone()], table.value(cell));
            if value.starts_with('=') {
                continue;
            }
            let was_quoted = written != value;
            let (could_compute, had_bare_quote) =
                (value.starts_with(FORMULA_STARTS), !was_quoted && value.starts_with('"'));
            skeleton.replace_escaped(Segment::of_text(cell.clone(), value), move |text| {
                let is_formula = text.starts_with(FORMULA_STARTS) && !could_compute;
                let text = if is_formula { format!("'{text}") } else { text.to_owned() };
                let has_quote = if is_tsv {
                    text.starts_with('"') && !had_bare_quote
                } else {
                    text.contains('"')
                };
                if was_quoted || has_quote || text.contains([delimiter, '\r', '\n']) {
                    quote(&text)
                } else {
                    text
                }
            });
        }
    }
    Ok(())
}

impl<'a> Table<'a> {
    fn read(source: &'a Source, is_tsv: bool) -> Result<Self> {
        let text = &source.text;
        let mut lines = source.lines().map(|line| &text[line]).peekable();
        // Excel's way to name the delimiter.
        let stated = lines.next_if(|line| line.len() == 5 && line.starts_with("sep="));
        let sample: Vec<_> = lines.take(SAMPLE_ROWS).collect();
        let delimiter = match stated {
            Some(line) => line.as_bytes()[4],
            None if is_tsv => b'\t',
            None => match find_delimiter(&sample.join("\n")) {
                (_, 0.0) => b',',
                (found, _) => found,
            },
        };
        let start = stated.map_or(0, str::len);
        let mut table = Self { source, delimiter, has_quoting: true, rows: Vec::new() };
        table.split(start);
        let is_broken = |cell: &&Range<usize>| {
            let written = &text[(*cell).clone()];
            written.starts_with('"') && written.trim_end() != quote(&table.value(cell))
        };
        if let Some(cell) = table.rows.iter().flatten().find(is_broken) {
            if !is_tsv {
                return Err((source
                    .error(cell.start, "a quoted cell has a stray or missing quote"))
                .remedy("end the cell with a quote, and double each quote inside it"));
            }
            // In most TSV files a quote is an ordinary character.
            table.has_quoting = false;
            table.split(start);
        }
        Ok(table)
    }

    fn split(&mut self, mut start: usize) {
        let text = &self.source.text;
        let mut reader =
            ReaderBuilder::new().delimiter(self.delimiter).quoting(self.has_quoting).build();
        let (mut at, mut row, mut unused) = (start, Row::new(), [0; 1024]);
        self.rows.clear();
        loop {
            let (result, read, _) = reader.read_field(&text.as_bytes()[at..], &mut unused);
            at += read;
            match result {
                ReadFieldResult::End => return,
                ReadFieldResult::InputEmpty | ReadFieldResult::OutputFull => {}
                ReadFieldResult::Field { record_end } => {
                    let mut cell = &text[start..at];
                    if row.is_empty() {
                        cell = cell.trim_start_matches(['\r', '\n']);
                    }
                    let length = if record_end {
                        cell.trim_end_matches(['\r', '\n']).len()
                    } else {
                        cell.len() - 1
                    };
                    row.push(at - cell.len()..at - cell.len() + length);
                    start = at;
                    if record_end {
                        self.rows.push(std::mem::take(&mut row));
                    }
                }
            }
        }
    }

    fn value(&self, cell: &Range<usize>) -> String {
        let written = &self.source.text[cell.clone()];
        let inner = written.trim_end().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
        inner
            .filter(|_| self.has_quoting)
            .map_or(written.into(), |inner| inner.replace("\"\"", "\""))
    }

    fn values(&self, row: &Row) -> Vec<String> {
        row.iter().map(|cell| self.value(cell).trim().to_owned()).collect()
    }

    /// The index of the row that names the columns.
    fn header(&self, columns: &[String], has_header: Option<bool>) -> Option<usize> {
        let top: Vec<_> =
            self.rows.iter().take(MOST_TITLE_ROWS + 1).map(|row| self.values(row)).collect();
        let name = columns.iter().find(|column| column.parse::<usize>().is_err());
        match (has_header, name) {
            (Some(false), _) => None,
            (_, Some(name)) => {
                Some(top.iter().position(|row| position(row, name).is_some()).unwrap_or(0))
            }
            (Some(true), None) => Some(0),
            (None, None) if is_header(&top[0], None) => Some(0),
            (None, None) => {
                let name = &self.source.name;
                events::note(format_args!(
                    "{name}: translating the first row too; --header true keeps it"
                ));
                None
            }
        }
    }

    fn find(&self, column: &str, names: &[String]) -> Result<usize> {
        let width = self.rows.iter().map(Vec::len).max().unwrap_or(0);
        let numbered = column.parse().ok().filter(|number| (1..=width).contains(number));
        position(names, column).or(numbered.map(|number: usize| number - 1)).ok_or_else(|| {
            let names: String = names.iter().map(|name| format!("{name}, ")).collect();
            Error::usage(format!("{} has no column {column}", self.source.name))
                .remedy(format_args!("--column can be: {names}a number from 1 to {width}"))
        })
    }
}

fn position(names: &[String], column: &str) -> Option<usize> {
    let is_alike = |name: &String| name.to_lowercase() == column.to_lowercase();
    names.iter().position(|name| name == column).or_else(|| names.iter().position(is_alike))
}
