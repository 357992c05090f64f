import { type Server, type ServerResponse, STATUS_CODES } from "node:http";
import type { Duplex } from "node:stream";
import { systemCode } from "../../platform/errors.ts";

const TIMED_OUT = "ERR_HTTP_REQUEST_TIMEOUT";
const STATUSES: Readonly<Record<string, number>> = { [TIMED_OUT]: 408, HPE_HEADER_OVERFLOW: 431 };

/** Ends a connection that sends no request in time, or one that is not HTTP. */
export function handleClientErrors(server: Server): void {
  const replies = new WeakMap<Duplex, ServerResponse>();
  server.on("request", ({ socket }, response) => replies.set(socket, response));
  server.on("clientError", (error, socket) => {
    const code = systemCode(error) ?? "";
    const isAnswering = replies.get(socket)?.writableEnded === false;
    // Deno lets the time for the head run on through the reply, which would cut off every stream.
    if (code === TIMED_OUT && isAnswering) return;
    const status = STATUSES[code] ?? 400;
    if (socket.writable && !isAnswering) {
      socket.write(`HTTP/1.1 ${status} ${STATUS_CODES[status]}\r\nConnection: close\r\n\r\n`);
    }
    socket.destroy();
  });
}
