//! TSV and CSV as spreadsheets and scripts write them: finds the delimiter, the title and the
//! header from the first rows.

use std::mem::take;

use super::columns::{self, Columns};
use super::rows::{Row, Rows, TsvQuoting, csv_dialect};
use super::{Next, SAMPLE_ROWS, header};
use crate::corpus::input::{Lines, error_at};
use crate::corpus::{Pair, ReadOptions};
use crate::events::{self, counted};
use crate::{Error, Result};

const MOST_TITLE_ROWS: usize = 5;

/// The delimiter that gives the most rows of `sample` one width, and the share of those rows.
pub fn find_delimiter(sample: &str) -> (u8, f64) {
    let regularity = |delimiter: u8| {
        let records = csv_dialect(delimiter).from_reader(sample.as_bytes()).into_records();
        let widths: Vec<_> = records.flatten().map(|record| record.len()).collect();
        let usual = usual_width(&widths);
        widths.iter().filter(|&&width| width == usual).count() as f64 / widths.len().max(1) as f64
    };
    // The last wins a tie, and text holds commas more often than the others.
    let candidates = [b',', b'|', b';', b'\t'].map(|delimiter| (delimiter, regularity(delimiter)));
    candidates.into_iter().max_by(|a, b| a.1.total_cmp(&b.1)).expect("four candidates")
}

/// The commonest width of two or more; the smaller in a tie.
fn usual_width(widths: &[usize]) -> usize {
    let count = |width: usize| widths.iter().filter(|&&other| other == width).count();
    let widths = widths.iter().copied().filter(|&width| width >= 2);
    widths.max_by_key(|&width| (count(width), std::cmp::Reverse(width))).unwrap_or(2)
}

/// The delimiter that a first line such as `sep=;` tells Excel to use.
pub fn declared_delimiter(sample: &str) -> Option<u8> {
    match sample.lines().next()?.trim_matches('"').as_bytes() {
        [b's' | b'S', b'e' | b'E', b'p' | b'P', b'=', delimiter, padding @ ..]
            if !delimiter.is_ascii_alphanumeric() && padding.iter().all(|it| it == delimiter) =>
        {
            Some(*delimiter)
        }
        _ => None,
    }
}

pub fn tsv_pairs(mut lines: Lines, sample: &str, options: &ReadOptions) -> Result<Next> {
    if declared_delimiter(sample).is_some() && !options.first_rules {
        return csv_pairs(lines, sample, options);
    }
    let name = lines.name().to_owned();
    let mut cells = sample.lines().flat_map(|line| line.split('\t')).filter(|c| !c.is_empty());
    let all_quoted = sample.lines().nth(1).is_some()
        && cells.all(|cell| cell.len() >= 2 && cell.starts_with('"') && cell.ends_with('"'));
    if all_quoted || options.first_rules {
        let mut rows =
            if all_quoted { Rows::quoted(lines, b'\t') } else { Rows::Plain(Box::new(lines)) };
        return pairs(name, move || rows.read(), options);
    }
    let mut quoting = TsvQuoting::default();
    let read_row = move || {
        Ok(lines.next().transpose()?.map(|line| Row {
            cells: line.split('\t').map(|cell| quoting.unquote(cell)).collect(),
            line: lines.number(),
        }))
    };
    pairs(name, read_row, options)
}

pub fn csv_pairs(mut lines: Lines, sample: &str, options: &ReadOptions) -> Result<Next> {
    let name = lines.name().to_owned();
    let declared = declared_delimiter(sample).filter(|_| !options.first_rules);
    if declared.is_some() {
        lines.find(|line| !line.as_ref().is_ok_and(|line| line.trim().is_empty())).transpose()?;
    }
    let mut rows = Rows::quoted(lines, declared.unwrap_or_else(|| find_delimiter(sample).0));
    pairs(name, move || rows.read(), options)
}

pub fn pairs(
    name: String,
    mut read_row: impl FnMut() -> Result<Option<Row>> + Send + 'static,
    options: &ReadOptions,
) -> Result<Next> {
    let wanted = options.chosen_langs()?;
    let (mut sample, mut blanks, keep_blank_rows) =
        (Vec::new(), Vec::new(), options.keep_blank_rows);
    while sample.len() < SAMPLE_ROWS
        && let Some(row) = read_row()?
    {
        if !row.is_blank() {
            sample.push(row)
        } else if keep_blank_rows {
            blanks.push(row)
        }
    }
    let row_lines: Vec<_> = sample.iter().map(|row| row.line).collect();
    let names = take_heading(&name, &mut sample, wanted.as_ref(), options);
    if sample.is_empty() {
        return Ok(Box::new(|| Ok(None)));
    }
    let widths: Vec<_> = sample.iter().map(|row| row.cells.len()).collect();
    let width = if names.is_empty() { usual_width(&widths) } else { names.len() };
    let are_numbered = wanted.iter().flatten().any(|name| name.parse::<usize>().is_ok());
    let width = if are_numbered { usize::MAX } else { width };
    let cells = sample.iter().map(|row| row.cells.iter().take(width).cloned().collect());
    let cells: Vec<Vec<_>> = cells.collect();
    if widths.iter().all(|&width| width < 2) {
        return Err(error_at(&name, sample[0].line, "the rows have only one column")
            .remedy("give a file with two columns, or the two sides as two files"));
    }
    let [source, target] =
        Columns { file: &name, names: &names, rows: &cells }.choose(wanted.as_ref())?;
    let heading_end = row_lines[..row_lines.len() - sample.len()].last().copied();
    sample.extend(blanks.into_iter().filter(|row| Some(row.line) > heading_end));
    sample.sort_by_key(|row| row.line);
    let mut sample = sample.into_iter();
    Ok(Box::new(move || {
        let mut row = loop {
            match sample.next().map_or_else(&mut read_row, |row| Ok(Some(row)))? {
                None => return Ok(None),
                Some(row) if !row.is_blank() => break row,
                Some(_) if keep_blank_rows => return Ok(Some(Pair::new("", ""))),
                Some(_) => {}
            }
        };
        let has_extra = row.cells.iter().skip(width).any(|cell| !cell.trim().is_empty());
        if has_extra || row.cells.len() <= source.max(target) {
            return Err(ragged(&name, &row, [source, target]));
        }
        Ok(Some(Pair::new(take(&mut row.cells[source]), take(&mut row.cells[target]))))
    }))
}

/// Removes the title and the header from `rows`, and returns the names in the header.
fn take_heading(
    name: &str,
    rows: &mut Vec<Row>,
    wanted: Option<&[String; 2]>,
    options: &ReadOptions,
) -> Vec<String> {
    let filled = |row: &Row| row.cells.iter().filter(|cell| !cell.trim().is_empty()).count();
    let top = &rows[..rows.len().min(MOST_TITLE_ROWS + 1)];
    let usual = usual_width(&rows.iter().map(|row| row.cells.len()).collect::<Vec<_>>());
    let is_title = |row: &Row| filled(row) < 2 || row.cells.len() != usual;
    let after_title = top.iter().position(|row| !is_title(row));
    let mut candidates = top.iter().take(after_title.map_or(top.len(), |at| at + 1));
    let header = match options.header {
        Some(false) => None,
        Some(true) => after_title,
        None => candidates
            .position(|row| columns::is_header(&row.cells, wanted))
            .or(after_title.filter(|&at| heads_numbers(&rows[at..])))
            .or_else(|| after_title.filter(|&at| is_unusual_header(name, &rows[at..], options))),
    };
    // With no header below it, a row with an empty cell is a pair with an empty side, unless
    // a blank row sets it apart.
    let is_set_apart = |&at: &usize| at > 0 && top[at].line > top[at - 1].line + 1;
    let first_pair = top.iter().position(|row| row.cells.len() >= 2);
    let title = header.or(after_title.filter(is_set_apart)).or(first_pair).unwrap_or(0);
    if title > 0 {
        events::note(format_args!("{name}: skipping a title of {}", counted(title, "row")));
    }
    rows.drain(..title);
    if header.is_some() { rows.remove(0).cells } else { Vec::new() }
}

/// A header that is less than certain is never dropped in silence.
fn is_unusual_header(name: &str, rows: &[Row], options: &ReadOptions) -> bool {
    let is_header = !options.first_rules && header::heads(&rows[0], &rows[1..]);
    if is_header {
        events::note(format_args!(
            "{name}: taking line {}, {:?}, for a header (--header false makes it a pair)",
            rows[0].line,
            rows[0].cells.join(" | ")
        ));
    }
    is_header
}

/// Whether the first row has a word, or nothing, above a column of numbers.
fn heads_numbers(rows: &[Row]) -> bool {
    let is_number = |row: &Row, at: usize| {
        row.cells.get(at).is_some_and(|cell| cell.trim().parse::<f64>().is_ok())
    };
    let heads = |at| !is_number(&rows[0], at) && rows[1..].iter().all(|row| is_number(row, at));
    rows.len() > 2 && rows[0].cells.len() > 2 && (0..rows[0].cells.len()).any(heads)
}

fn ragged(name: &str, row: &Row, [source, target]: [usize; 2]) -> Error {
    let cause = format!("this row has {}, unlike the others", counted(row.cells.len(), "column"));
    let error = error_at(name, row.line, cause);
    if row.cells.len() <= source.max(target) {
        return error.remedy("mend it; if quoted cells span lines, pass --corpus-format csv");
    }
    error.remedy("look for a stray delimiter in its text").remedy(format_args!(
        "to ignore whatever else a row holds, pass --langs {} {}",
        source + 1,
        target + 1
    ))
}
