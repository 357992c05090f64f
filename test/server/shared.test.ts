import { expect, test } from "bun:test";
import { join } from "node:path";
import { age, calls, HOOKED, hookedProject, PATH } from "../secrets/rotation-support.ts";
import { startBroker } from "../support/broker.ts";
import { useConsul } from "../support/consul.ts";
import { until } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";

describeWith(["consul"], "two brokers with their own state folders and one Consul", () => {
  const consul = useConsul();

  test("rotate a due secret once, and share an agent's rate", async () => {
    const agents = "agents: { bot: { secrets: { allowed_paths: ['*'], max_access_rate: 3 } } }";
    const p = await hookedProject(`${HOOKED}${agents}\ncoordination: { type: consul, address: "${consul.address}" }`);
    age(p, 40);
    p.write({ "before-pre": "until [ -f go ]; do sleep 0.02; done" });
    await using first = await startBroker(p);
    await until(() => calls(p).length > 0);
    await using second = await startBroker(p, [], { env: { XDG_STATE_HOME: join(p.base, "other-state") } });
    // Its session is the sign that the second is waiting for the lock.
    await until(async () => (await consul.api("GET", "session/list")).length === 2);
    p.write({ go: "" });
    await until(async () => (await consul.api("GET", "session/list")).length === 0);
    expect(calls(p)).toEqual(["pre", "post", "verify"]);

    const reads = [first, second].map(async (broker) => {
      const token = await broker.token("bot");
      return Promise.all([1, 2, 3].map(() => broker.request("GET", `/v1/secrets?path=${PATH}`, { token })));
    });
    const replies = (await Promise.all(reads)).flat();
    expect(replies.map(({ status }) => status).sort()).toEqual([200, 200, 200, 429, 429, 429]);
    expect(replies.find(({ status }) => status === 200)!.body.value).toBe(p.read("service"));
  }, 60_000);
});
