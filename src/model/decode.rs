//! Cells → engineering value.

use std::cmp::Ordering;

use rust_decimal::Decimal;

use super::{DataType, Point, Quality, Reading, Value};

/// The largest power of ten that `exponent_from` may supply, in either direction.
const MAX_EXPONENT: u32 = 18;

impl Point {
    /// Decodes the cells of this point's span. `exponent` is the reading of `exponent_from`.
    pub fn decode(&self, cells: &[u16], exponent: Option<&Reading>) -> Reading {
        if cells.len() != usize::from(self.span.count) {
            return Err(Quality::Invalid);
        }
        let raw = match self.layout.data_type {
            DataType::Text(length) => return self.decode_text(cells, length),
            DataType::Digits => self.screen(Some(whole(parse_digits(cells)?)), None)?,
            _ => {
                let pattern = self.layout.gather(self.span.table, cells).ok_or(Quality::Invalid)?;
                self.screen(self.raw_number(pattern), Some(pattern))?
            }
        };
        let integer = raw.as_integer();
        if let Some((_, name)) = self.states.iter().find(|(key, _)| self.is_key(*key, integer)) {
            return Ok(Value::Text(name.clone()));
        }
        if self.layout.data_type == DataType::Bool {
            return Ok(Value::Bool(integer != Some(0)));
        }
        let value = scaled(&raw, self.step(exponent)?, self.offset).ok_or(Quality::Invalid)?;
        match self.valid.as_deref() {
            Some(&(min, _)) if value.compare(&min.into()) == Some(Ordering::Less) => {
                Err(Quality::Invalid)
            }
            Some(&(_, max)) if value.compare(&max.into()) == Some(Ordering::Greater) => {
                Err(Quality::Invalid)
            }
            _ => Ok(value),
        }
    }

    /// What one raw count is worth, given the reading of `exponent_from`.
    pub(super) fn step(&self, exponent: Option<&Reading>) -> Result<Decimal, Quality> {
        let power = match exponent {
            None => return Ok(self.scale),
            Some(Ok(value)) => value.as_integer().ok_or(Quality::Invalid)?,
            Some(Err(Quality::OverRange | Quality::UnderRange)) => return Err(Quality::Invalid),
            Some(Err(quality)) => return Err(*quality),
        };
        let digits = u32::try_from(power.unsigned_abs()).ok().filter(|n| *n <= MAX_EXPONENT);
        let factor = match digits.ok_or(Quality::Invalid)? {
            digits if power < 0 => Decimal::new(1, digits),
            digits => Decimal::from(10_u64.pow(digits)),
        };
        self.scale.checked_mul(factor).filter(|step| !step.is_zero()).ok_or(Quality::Invalid)
    }

    fn raw_number(&self, pattern: u64) -> Option<Value> {
        match self.layout.data_type {
            // The shortest digits that identify the float are what the instrument meant.
            DataType::F32 => Value::parse_number(&f32::from_bits(pattern as u32).to_string()),
            DataType::F64 => Value::parse_number(&f64::from_bits(pattern).to_string()),
            kind if kind.is_bcd() => format!("{pattern:x}").parse().ok().map(whole),
            kind if kind.is_signed() => {
                let unused = 64 - u32::from(self.layout.used_bits().width.clamp(1, 64));
                Some(whole((pattern << unused) as i64 >> unused))
            }
            _ => Some(Value::Number(pattern.into())),
        }
    }

    /// Applies the `invalid` table. Floats and BCD have bit patterns that are no number at all.
    fn screen(&self, raw: Option<Value>, pattern: Option<u64>) -> Reading {
        let kind = self.layout.data_type;
        let integer = raw.as_ref().and_then(Value::as_integer);
        let by_pattern = |key: i128| {
            let ambiguous = kind.is_bcd() && integer.is_some() && self.in_range(key);
            !ambiguous && pattern.is_some_and(|pattern| i128::from(pattern) == key)
        };
        match self.invalid.iter().find(|(key, _)| integer == Some(*key) || by_pattern(*key)) {
            Some((_, quality)) => Err(*quality),
            None => raw.ok_or(Quality::Invalid),
        }
    }

    fn is_key(&self, key: i128, raw: Option<i128>) -> bool {
        raw == Some(self.state_raw(key))
    }

    /// A signed type's state may be written as a bit pattern: `0xFFFF` for −1.
    pub fn state_raw(&self, key: i128) -> i128 {
        match self.layout.data_type.is_signed() && key > 0 && !self.in_range(key) {
            true => key - (1 << self.layout.used_bits().width.min(64)),
            false => key,
        }
    }

    fn in_range(&self, raw: i128) -> bool {
        self.layout.raw_range().is_some_and(|range| range.contains(&raw))
    }

    fn decode_text(&self, cells: &[u16], length: u16) -> Reading {
        let mut registers = cells.to_vec();
        self.layout.reorder(&mut registers);
        let bytes = registers.iter().flat_map(|register| register.to_be_bytes());
        let bytes: Vec<u8> = bytes.take(length.into()).take_while(|&byte| byte != 0).collect();
        let text = std::str::from_utf8(&bytes).map_err(|_| Quality::Invalid)?;
        Ok(text.trim_end_matches(' ').into())
    }
}

fn whole(raw: i64) -> Value {
    Value::Number(raw.into())
}

fn parse_digits(cells: &[u16]) -> Result<i64, Quality> {
    let text: String = cells.iter().map(|&cell| char::from(cell as u8)).collect();
    match text.as_str() {
        "HHHHH" => Err(Quality::OverRange),
        "LLLLL" => Err(Quality::UnderRange),
        signed if signed.starts_with('+') => Err(Quality::Invalid),
        digits => digits.parse().map_err(|_| Quality::Invalid),
    }
}

/// `raw × step + offset`, in decimal wherever that loses no digit.
fn scaled(raw: &Value, step: Decimal, offset: Decimal) -> Option<Value> {
    if step == Decimal::ONE && offset.is_zero() {
        return Some(raw.clone());
    }
    if let Value::Number(raw) = raw
        && raw.scale() + step.scale() <= Decimal::MAX_SCALE
        && let Some(value) = raw.checked_mul(step).and_then(|product| product.checked_add(offset))
    {
        return Some(value.into());
    }
    let float = raw.as_f64()? * Value::from(step).as_f64()? + Value::from(offset).as_f64()?;
    Value::parse_number(&float.to_string())
}
