//! Values as they are typed on a command line.

use std::time::Duration;

use bilbo_study::{Observation, Point, Value, Values};

use crate::failure::Failure;

/// `NAME=VALUE` for each of `words`, with the values as text. The study knows their types.
pub fn point(words: &[String]) -> Result<Point, Failure> {
    let mut point = Point::new();
    for word in words {
        let (name, value) = word
            .split_once('=')
            .ok_or_else(|| Failure::BadInput(format!("`{word}` must read NAME=VALUE")))?;
        if point.insert(name.trim().to_owned(), Value::Label(value.to_owned())).is_some() {
            return Err(Failure::BadInput(format!("`{}` is given twice", name.trim())));
        }
    }
    Ok(point)
}

/// Outputs, perhaps with standard errors, and any of the `variables`.
pub fn answer(words: &[String], variables: &[&str]) -> Result<Observation, Failure> {
    let (moved, outputs): (Point, Point) =
        point(words)?.into_iter().partition(|(name, _)| variables.contains(&name.as_str()));
    let (mut values, mut sds) = (Values::new(), Values::new());
    for (name, text) in outputs {
        let text = text.to_string();
        let number = |part: &str| {
            part.trim().parse().map_err(|_| {
                Failure::BadInput(format!("`{name}={text}` must read NAME=NUMBER or NAME=NUMBER+-SD, with a point as the decimal mark"))
            })
        };
        let parts = ["+-", "+/-", "±"].into_iter().find_map(|mark| text.split_once(mark));
        values.insert(name.clone(), number(parts.map_or(&text, |(value, _)| value))?);
        if let Some((_, sd)) = parts {
            sds.insert(name.clone(), number(sd)?);
        }
    }
    Ok(Observation::new(moved, values).with_sds(sds))
}

/// Such as `90m` or `1h30m`. A bare number is seconds.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    const WANTED: &str = "write it like 45s, 90m, 1h30m or 2d";
    let (mut rest, mut seconds) = (text.trim(), 0.0);
    while !rest.is_empty() {
        let (number, after) = rest.split_at(rest.find(char::is_alphabetic).unwrap_or(rest.len()));
        let (unit, after) =
            after.split_at(after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len()));
        let size = match unit.to_lowercase().as_str() {
            "" if number == text.trim() => 1.0,
            "s" | "sec" => 1.0,
            "m" | "min" => 60.0,
            "h" => 3600.0,
            "d" => 86_400.0,
            _ => return Err(WANTED),
        };
        seconds += size
            * number.trim().parse().ok().filter(|number: &f64| *number >= 0.0).ok_or(WANTED)?;
        rest = after;
    }
    Duration::try_from_secs_f64(seconds).ok().filter(|_| !text.trim().is_empty()).ok_or(WANTED)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_read_only_if_it_can_mean_one_thing() {
        for (text, seconds) in
            [("90m", 5400.0), ("1h 30min", 5400.0), ("0.5d", 43_200.0), ("2", 2.0)]
        {
            assert_eq!(duration(text), Ok(Duration::from_secs_f64(seconds)), "{text}");
        }
        for text in
            ["", "m", "1h30", "1:30", "1h-5m", "5 months", "inf", "1,5h", "99999999999999999999d"]
        {
            assert!(duration(text).is_err(), "{text}");
        }
    }
}
