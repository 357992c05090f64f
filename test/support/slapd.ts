import { execFileSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { startServer } from "../../scripts/test-servers.ts";
import { tool } from "./tools.ts";

const BASE = "dc=example,dc=test";

const accepts = (address: string) =>
  new Promise<boolean>((resolve, reject) => {
    const socket = connect(Number(new URL(address).port), "127.0.0.1", () => resolve(Boolean(socket.destroy())));
    socket.on("error", reject);
  });

/** A real OpenLDAP on loopback, in which `cn=NAME,BASE` binds with its password. */
export async function startSlapd(passwords: Record<string, string>) {
  const slapd = tool("slapd");
  const server = await startServer({
    command: (port, folder) => {
      const settings = ["include /etc/ldap/schema/core.schema", "modulepath /usr/lib/ldap", "moduleload back_mdb"];
      const database = ["database mdb", `suffix "${BASE}"`, `directory ${folder}`, "dbnosync"];
      const config = join(folder, "slapd.conf");
      writeFileSync(config, `${[...settings, ...database].join("\n")}\n`);
      const people = Object.entries(passwords).map(
        ([name, password]) =>
          `dn: cn=${name},${BASE}\nobjectClass: person\ncn: ${name}\nsn: ${name}\nuserPassword:: ${Buffer.from(password).toString("base64")}\n`,
      );
      const top = `dn: ${BASE}\nobjectClass: dcObject\nobjectClass: organization\ndc: example\no: Example\n`;
      execFileSync(slapd, ["-T", "add", "-q", "-f", config], { input: [top, ...people].join("\n") });
      // Any debug level keeps it in the foreground.
      return [slapd, "-f", config, "-h", `ldap://127.0.0.1:${port}`, "-d", "none"];
    },
    ready: accepts,
  });
  return { url: server.address.replace("http", "ldap"), base: BASE, [Symbol.asyncDispose]: server.stop };
}
