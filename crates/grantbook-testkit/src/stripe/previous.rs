use serde_json::{Map, Value};

use super::Shape;

/// The old values of what changed, as Stripe reports them: objects in part, a new key as null, and
/// arrays whole, except up to 2017-04-06, when only their changed elements were given.
pub(super) fn attributes(before: &Value, after: &Value, shape: Shape) -> Value {
    match (before, after) {
        (Value::Object(old), Value::Object(new)) => {
            let keys = old.keys().chain(new.keys().filter(|key| !old.contains_key(*key)));
            let changed = keys.filter(|key| before[key] != after[key]);
            let changes = changed.map(|key| (key.clone(), attributes(&before[key], &after[key], shape)));
            changes.collect::<Map<_, _>>().into()
        }
        (Value::Array(old), Value::Array(new)) if shape <= Shape::V2017April => {
            old.iter().filter(|element| !new.contains(element)).cloned().collect()
        }
        _ => before.clone(),
    }
}
