//! The `plural=` expression of a PO header: a little C, which gives the form for a number `n`.

/// From the loosest to the tightest. Where one operator begins another, the longer comes first.
const OPERATORS: [&[&str]; 6] =
    [&["||"], &["&&"], &["==", "!="], &["<=", ">=", "<", ">"], &["+", "-"], &["*", "/", "%"]];
/// The longest real rule has about 250 characters. The limit bounds the recursion.
const LONGEST_RULE: usize = 600;

/// The form for each number from 0 to 200, in which every real rule shows all that it does.
pub fn forms_by_number(header: &str) -> Option<Vec<u64>> {
    let field =
        header.lines().find_map(|line| line.strip_prefix("Plural-Forms:"))?.replace(' ', "");
    let rule = field.split(';').find_map(|part| part.strip_prefix("plural="))?;
    let form = |n| {
        let mut parser = Parser { rest: rule, n };
        parser.choice().filter(|_| parser.rest.is_empty())
    };
    (rule.len() <= LONGEST_RULE).then(|| (0..=200).map(form).collect())?
}

struct Parser<'a> {
    rest: &'a str,
    n: u64,
}

impl Parser<'_> {
    fn take(&mut self, token: &str) -> bool {
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn choice(&mut self) -> Option<u64> {
        let condition = self.binary(0)?;
        if !self.take("?") {
            return Some(condition);
        }
        let chosen = self.choice()?;
        let other = self.take(":").then(|| self.choice())??;
        Some(if condition != 0 { chosen } else { other })
    }

    fn binary(&mut self, level: usize) -> Option<u64> {
        let Some(operators) = OPERATORS.get(level) else { return self.operand() };
        let mut left = self.binary(level + 1)?;
        while let Some(&operator) = operators.iter().find(|operator| self.take(operator)) {
            let right = self.binary(level + 1)?;
            left = match operator {
                "||" => (left != 0 || right != 0).into(),
                "&&" => (left != 0 && right != 0).into(),
                "==" => (left == right).into(),
                "!=" => (left != right).into(),
                "<=" => (left <= right).into(),
                ">=" => (left >= right).into(),
                "<" => (left < right).into(),
                ">" => (left > right).into(),
                "+" => left.wrapping_add(right),
                "-" => left.wrapping_sub(right),
                "*" => left.wrapping_mul(right),
                "/" => left.checked_div(right)?,
                _ => left.checked_rem(right)?,
            };
        }
        Some(left)
    }

    fn operand(&mut self) -> Option<u64> {
        if self.take("n") {
            Some(self.n)
        } else if self.take("!") {
            Some((self.operand()? == 0).into())
        } else if self.take("(") {
            self.choice().filter(|_| self.take(")"))
        } else {
            let rest = self.rest.trim_start_matches(|next: char| next.is_ascii_digit());
            let digits = &self.rest[..self.rest.len() - rest.len()];
            self.rest = rest;
            digits.parse().ok()
        }
    }
}
