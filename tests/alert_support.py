"""Alerts made up for the tests, and a web server on loopback."""

import base64
import functools
import io
import json
import tempfile
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

from support import EVENT, blob, write_fits

from mushroom_plan.util.times import iso, parse_time

EVENT_S = parse_time(EVENT, "event")
NOWHERE = "http://127.0.0.1:1/api"


def loopback_only(cache, gracedb=NOWHERE):
    """An environment in which neither an event's id nor a link in an alert can lead off this machine."""
    return {"TOOPLAN_GRACEDB": gracedb, "TOOPLAN_ALLOWED_HOSTS": "", "TOOPLAN_CACHE": str(cache), "no_proxy": "*"}


@functools.cache
def fits_bytes(ra=170.0, dec=35.0, sigma_deg=2.0, mpc=120.0):
    with tempfile.TemporaryDirectory() as folder:
        return write_fits(Path(folder, "map.fits"), blob(ra, dec, sigma_deg, mpc, order=6)).read_bytes()


def igwn_record(name="S240310a", stage="PRELIMINARY", after_s=30, event_s=EVENT_S, **event):
    """An alert sent `after_s` after the event. Other keywords replace the keys of its `event`."""
    usual = {
        "time": iso(event_s) + "Z",
        "far": 1e-10,
        "significant": True,
        "group": "CBC",
        "properties": {"HasNS": 1.0},
        "classification": {"BNS": 0.98, "NSBH": 0.0, "BBH": 0.0, "Terrestrial": 0.02},
    }
    return {
        "alert_type": stage,
        "time_created": iso(event_s + after_s)[:19] + "Z",
        "superevent_id": name,
        "event": None
        if stage == "RETRACTION"
        else usual | {"skymap": event.pop("skymap", None) or fits_bytes()} | event,
        "external_coinc": None,
    }


def as_json(record):
    return json.dumps(record, default=lambda data: base64.b64encode(data).decode()).encode()


def igwn(*args, **kwargs):
    return as_json(igwn_record(*args, **kwargs))


def avro_schema():
    def record(name, **types):
        return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in types.items()]}

    shares = {"type": "map", "values": "double"}
    numbers = {"far": "double", "significant": "boolean", "properties": shares, "classification": shares}
    event = record("Event", time="string", group="string", skymap="bytes", **numbers)
    return record("Alert", alert_type="string", time_created="string", superevent_id="string", event=["null", event])


def as_avro(record, **options):
    import fastavro

    fastavro.writer(file := io.BytesIO(), avro_schema(), [record], **options)
    return file.getvalue()


def voevent(url, name="S240310a", stage="Initial", role="observation"):
    params = {"GraceID": name, "AlertType": stage, "FAR": "1e-10", "Group": "CBC", "BNS": "0.9", "skymap_fits": url}
    what = "".join(f'<Param name="{key}" value="{value}"/>' for key, value in params.items())
    return (
        f'<?xml version="1.0" ?>\n<voe:VOEvent xmlns:voe="http://www.ivoa.net/xml/VOEvent/v2.0" role="{role}" '
        f'ivorn="ivo://gwnet/LVC#{name}-1-{stage}"><Who><Date>{iso(EVENT_S + 600)}</Date></Who><What>{what}</What>'
        f"<WhereWhen><ObsDataLocation><ISOTime>{EVENT}</ISOTime></ObsDataLocation></WhereWhen></voe:VOEvent>"
    ).encode()


def gcn(**keys):
    usual = {"mission": "Swift", "id": ["123"], "trigger_time": EVENT, "ra": 170, "dec": 35, "ra_dec_error": 0.5}
    return as_json(usual | keys)


class Server:
    """A context with a web server. A route is bytes to serve, or a function from the request to its reply."""

    def __init__(self, routes=()):
        self.routes, self.requests = dict(routes), []
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                outer.requests.append(self)
                route = outer.routes.get(self.path, lambda request: (404, b""))
                try:
                    if reply := route(self) if callable(route) else (200, route):
                        self.reply(*reply)
                except ConnectionError:
                    pass  # some tests have the client give up

            do_POST = do_PUT = do_DELETE = do_GET

            def reply(self, status, body, headers=()):
                self.send_response(status)
                for name, value in ({"Content-Length": len(body)} | dict(headers)).items():
                    if value is not None:
                        self.send_header(name, str(value))
                self.end_headers()
                self.wfile.write(body)

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.host = f"127.0.0.1:{self._server.server_port}"
        self.url = f"http://{self.host}"

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.02,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self._server.shutdown()
        self._server.server_close()

    @property
    def paths(self):
        return [request.path for request in self.requests]
