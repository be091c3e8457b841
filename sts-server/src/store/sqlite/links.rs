//! The statements for links, which tie peers' subjects to identities.

use rusqlite::{Connection, OptionalExtension, Result, TransactionBehavior};
use sts_core::domain::Account;

use crate::identities::fold;

fn key(account: &Account) -> [&str; 3] {
    [account.issuer(), account.qualifier().unwrap_or_default(), account.name()]
}

pub fn linked(reader: &Connection, account: &Account) -> Result<Option<String>> {
    reader
        .prepare_cached(
            "SELECT id FROM links l JOIN identities i ON i.number = l.identity
             WHERE issuer = ?1 AND qualifier = ?2 AND name = ?3",
        )?
        .query_row(key(account), |row| row.get(0))
        .optional()
}

pub fn of(reader: &Connection, id: &str) -> Result<Vec<Account>> {
    reader
        .prepare_cached(
            "SELECT issuer, qualifier, name FROM links l JOIN identities i ON i.number = l.identity
             WHERE folded_id = ?1 ORDER BY issuer, qualifier, name",
        )?
        .query_map([fold(id)], |row| {
            let (issuer, qualifier, name): (String, String, String) = row.try_into()?;
            Ok(Account::new(&issuer, Some(&qualifier), &name))
        })?
        .collect()
}

pub fn link(writer: &mut Connection, id: &str, account: &Account) -> Result<Option<String>> {
    let [issuer, qualifier, name] = key(account);
    let transaction = writer.transaction_with_behavior(TransactionBehavior::Immediate)?;
    transaction.execute(
        "INSERT INTO links (issuer, qualifier, name, identity)
         SELECT ?1, ?2, ?3, number FROM identities WHERE folded_id = ?4 AND id = ?5
         ON CONFLICT DO NOTHING",
        (issuer, qualifier, name, fold(id), id),
    )?;
    let holder = linked(&transaction, account)?;
    transaction.commit()?;
    Ok(holder)
}

pub fn unlink(writer: &Connection, id: &str, account: &Account) -> Result<bool> {
    let [issuer, qualifier, name] = key(account);
    let delete = "DELETE FROM links WHERE issuer = ?1 AND qualifier = ?2 AND name = ?3
                  AND identity = (SELECT number FROM identities WHERE folded_id = ?4 AND id = ?5)";
    Ok(writer.execute(delete, (issuer, qualifier, name, fold(id), id))? == 1)
}
