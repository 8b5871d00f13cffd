//! Numbers as locales write them.

/// A cell's value if the decimal mark is a point, and if it is a comma.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Readings {
    pub point: Option<f64>,
    pub comma: Option<f64>,
}

impl Readings {
    pub(super) fn of(cell: &str) -> Self {
        let text = cell.trim().trim_matches('"').trim_start_matches('\'').replace(['−', '–'], "-");
        // Fortran's exponent. It needs its sign, or a name such as `3D2` would pass.
        let text = text.replace("D+", "E+").replace("D-", "E-");
        Self { point: with_marks(&text, '.', ','), comma: with_marks(&text, ',', '.') }
    }
}

fn with_marks(text: &str, decimal: char, thousands: char) -> Option<f64> {
    let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
    let (whole, rest) =
        unsigned.split_at(unsigned.find([decimal, 'e', 'E']).unwrap_or(unsigned.len()));
    let groups: Vec<&str> =
        whole.split([thousands, ' ', '\u{a0}', '\u{202f}', '\'', '’']).collect();
    let leads = (1..=3).contains(&groups[0].len())
        && !groups[0].starts_with('0')
        && !rest.starts_with(['e', 'E']);
    let grouped = groups.len() == 1 || (leads && groups[1..].iter().all(|group| group.len() == 3));
    let digits = groups.concat();
    if !grouped || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let sign = if text.starts_with('-') { "-" } else { "" };
    format!("{sign}{digits}{}", rest.replacen(decimal, ".", 1))
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
}

#[cfg(test)]
mod tests {
    use super::Readings;

    #[test]
    fn each_mark_is_read_only_where_it_can_be() {
        let cases = [
            ("12", Some(12.0), Some(12.0)),
            ("0.125", Some(0.125), None),
            ("−2,5", None, Some(-2.5)),
            ("1.234", Some(1.234), Some(1234.0)),
            ("1.234E+03", Some(1234.0), None),
            ("1,234.5", Some(1234.5), None),
            ("1\u{a0}234,5", None, Some(1234.5)),
            ("1 2", None, None),
            ("inf", None, None),
            ("5%", None, None),
        ];
        for (cell, point, comma) in cases {
            assert_eq!(Readings::of(cell), Readings { point, comma }, "{cell}");
        }
    }
}
