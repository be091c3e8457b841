//! Bounds what a mapping may cost, which the CEL interpreter does not.
//!
//! Every literal and every read of a variable is charged by the size of its value. No permitted function
//! makes more than a few bytes beyond its arguments, and each round of a loop reads something, so the
//! charges bound both time and memory.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use cel::common::ast::{CallExpr, Expr, LiteralValue, operators};
use cel::objects::Key;
use cel::{Context, ExecutionError, IdedExpr, Value};

/// For all expressions of one mapping together.
const BYTES: usize = 4 << 20;
const BYTES_PER_VALUE: usize = 32;
// No expression can spell these names.
const CHECK: &str = "@check";
const CHARGE: &str = "@charge";

/// What one run of a mapping has spent.
#[derive(Clone, Default)]
pub struct Budget(Arc<AtomicUsize>);

impl Budget {
    /// Defines the functions that [`meter`] calls.
    pub fn install(context: &mut Context<'_, '_>) -> Result<Self, String> {
        let budget = Self::default();
        let (checked, charged) = (budget.clone(), budget.clone());
        let check = move || -> Result<Value, ExecutionError> {
            if checked.is_spent() {
                return Err(ExecutionError::function_error(CHECK, "the budget is spent"));
            }
            Ok(Value::Bool(true))
        };
        let charge = move |value: Value| -> Result<Value, ExecutionError> {
            charged.0.fetch_add(size(&value), Ordering::Relaxed);
            Ok(value)
        };
        context.add_function(CHECK, check).map_err(|error| error.to_string())?;
        context.add_function(CHARGE, charge).map_err(|error| error.to_string())?;
        Ok(budget)
    }

    pub fn is_spent(&self) -> bool {
        self.0.load(Ordering::Relaxed) > BYTES
    }
}

/// Makes `node` pay for its value. Once the budget is spent, it fails without being evaluated.
pub fn meter(node: &mut IdedExpr) {
    let id = node.id;
    let call = |name: &str, args| IdedExpr {
        id,
        expr: Expr::Call(CallExpr { func_name: name.to_owned(), target: None, args }),
    };
    let never = IdedExpr { id, expr: Expr::Literal(LiteralValue::Null) };
    let charged = call(CHARGE, vec![std::mem::take(node)]);
    *node = call(operators::CONDITIONAL, vec![call(CHECK, Vec::new()), charged, never]);
}

fn size(value: &Value) -> usize {
    let key_size = |key: &Key| if let Key::String(text) = key { text.len() } else { 0 };
    BYTES_PER_VALUE
        + match value {
            Value::String(text) => text.len(),
            Value::Bytes(bytes) => bytes.len(),
            Value::List(items) => items.iter().map(size).sum(),
            Value::Map(map) => map.map.iter().map(|(key, value)| key_size(key) + size(value)).sum(),
            _ => 0,
        }
}
