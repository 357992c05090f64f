import * as v from "valibot";
import { encodeBytes } from "../../app/client/bytes.ts";
import { callerReply, secretReply } from "../../app/client/wire.ts";
import { IssuedSecrets } from "../../secrets/issued.ts";
import type { Broker, Part } from "../broker.ts";
import { route } from "../route.ts";
import { configRoutes } from "./config-routes.ts";
import { runRoutes } from "./run-routes.ts";
import { Views } from "./views.ts";

export async function start(broker: Broker): Promise<Part> {
  const views = await Views.open(broker);
  const whoAmI = route({
    method: "GET",
    path: "/v1/caller",
    role: "agent",
    summary: "The token's agent, or null for an admin, and the broker's environment",
    reply: callerReply(),
    handle: ({ caller }) => ({ agent: caller.agent ?? null, environment: broker.services.environment }),
  });
  const readSecret = route({
    method: "GET",
    path: "/v1/secrets",
    role: "agent",
    summary: "Read one secret. A dynamic one is made for this request, and left to expire",
    // In the query, because clients and proxies rewrite a URL's path.
    query: v.object({ path: v.string() }),
    reply: secretReply(),
    async handle({ caller, query: { path } }) {
      const { secrets, warnings } = views.identity(caller);
      return { path, ...encodeBytes(await secrets.issuingTo(new IssuedSecrets()).get(path)), warnings };
    },
  });
  return { routes: [whoAmI, readSecret, ...configRoutes(views), ...runRoutes(broker, views)] };
}
