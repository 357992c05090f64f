import type { CommandSpec } from "../command.ts";

export const SERVE_COMMANDS: readonly CommandSpec[] = [
  {
    name: "serve",
    args: ["[token]", "[list|revoke]", "[ID]"],
    completes: ["token", "list", "revoke"],
    summary: "Run the broker, or mint, list and revoke its tokens",
    example: "obs serve token --agent reviewer --ttl 12h",
    flags: [
      { name: "listen", value: "ADDRESS", help: "HOST:PORT or unix:PATH; repeatable (default: 127.0.0.1:7070)" },
      { name: "tls-cert", value: "FILE", help: "Serve HTTPS with this PEM certificate chain" },
      { name: "tls-key", value: "FILE", help: "The certificate's private key" },
      { name: "allow-host", value: "HOST", help: "Also answer to this name in the Host header; repeatable" },
      { name: "request-timeout", value: "SPAN", help: "The time for a request's head, then its body (default: 10s)" },
      { name: "rotation-interval", value: "SPAN", help: "The time between looks for due rotations (default: 10m)" },
      { name: "admin", help: "With token: mint one for an admin, in place of --agent ID" },
      { name: "ttl", value: "SPAN", help: "With token: let it expire after 30m, 12h, 7d… (default: never)" },
    ],
    load: () => import("./serve.ts"),
  },
];
