//! Runs a trial's small services over HTTPS, with the set-up's own certificate.

use std::net::TcpListener;
use std::path::Path;

use actix_web::{App, HttpServer, rt, web};
use sts_host::{files, keys};

use crate::http::tls;

/// Serves `routes` for as long as `visit` runs.
pub fn serve_during<T: Send + 'static>(
    directory: &Path,
    listener: TcpListener,
    routes: impl Fn(&mut web::ServiceConfig) + Clone + Send + 'static,
    visit: impl FnOnce() -> anyhow::Result<T> + Send + 'static,
) -> anyhow::Result<T> {
    let chain = files::certificates(&directory.join("tls.pem"))?;
    let identity = tls::Identity::new(&keys::read_file("tls.key", None, directory)?, chain)?;
    rt::System::new().block_on(async {
        let server = HttpServer::new(move || App::new().configure(&routes)).workers(1).disable_signals();
        let server = server.listen_openssl(listener, tls::fixed_acceptor(&identity)?)?.run();
        let handle = server.handle();
        rt::spawn(server);
        let result = rt::task::spawn_blocking(visit).await;
        handle.stop(false).await;
        result?
    })
}
