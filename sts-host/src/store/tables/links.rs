//! The statements for links, which tie peers' subjects to identities.

use sts_core::domain::{Account, Link};

use super::identities::new_generation;
use crate::model::fold;
use crate::store::sql::{Result, Sql, values};

fn key(account: &Account) -> [&str; 3] {
    [account.issuer(), account.qualifier().unwrap_or_default(), account.name()]
}

pub fn find(sql: &dyn Sql, account: &Account) -> Result<Option<Link>> {
    let query = "SELECT id, l.generation FROM links l JOIN identities i ON i.number = l.identity
                 WHERE issuer = ?1 AND qualifier = ?2 AND name = ?3";
    sql.one(query, &key(account).map(Into::into), |row| Ok(Link::new(row.text(0)?, row.text(1)?)))
}

pub fn of(sql: &dyn Sql, id: &str) -> Result<Vec<Account>> {
    let query = "SELECT issuer, qualifier, name FROM links l JOIN identities i ON i.number = l.identity
                 WHERE folded_id = ?1 ORDER BY issuer, qualifier, name";
    sql.all(query, &values![fold(id)], |row| {
        Ok(Account::new(&row.text(0)?, Some(&row.text(1)?), &row.text(2)?))
    })
}

pub fn link(sql: &dyn Sql, id: &str, account: &Account) -> Result<Option<String>> {
    let [issuer, qualifier, name] = key(account);
    let insert = "INSERT INTO links (issuer, qualifier, name, identity, generation)
                  SELECT ?1, ?2, ?3, number, ?6 FROM identities WHERE folded_id = ?4 AND id = ?5
                  ON CONFLICT DO NOTHING";
    sql.execute(insert, &values![issuer, qualifier, name, fold(id), id, new_generation()?])?;
    Ok(find(sql, account)?.map(|link| link.id().into()))
}

pub fn unlink(sql: &dyn Sql, id: &str, account: &Account) -> Result<bool> {
    let [issuer, qualifier, name] = key(account);
    let delete = "DELETE FROM links WHERE issuer = ?1 AND qualifier = ?2 AND name = ?3
                  AND identity = (SELECT number FROM identities WHERE folded_id = ?4 AND id = ?5)";
    Ok(sql.execute(delete, &values![issuer, qualifier, name, fold(id), id])? == 1)
}
