import { join, resolve } from "node:path";
import { ObsError } from "../../../platform/errors.ts";
import { statIfPresent } from "../../../platform/files.ts";
import type { ProviderContext } from "../../provider.ts";
import { recordAt, trimSlashes, type VaultClient } from "./client.ts";
import { readText } from "./connection.ts";
import type { VaultAuth } from "./settings.ts";

export interface Grant {
  readonly token: string;
  /** Where the token came from, for messages. */
  readonly origin: string;
}

export type Login = (deadline: number) => Promise<Grant>;

type AuthOf<Type> = Extract<VaultAuth, { type: Type }>;

export function loginFor(auth: VaultAuth, client: VaultClient, context: ProviderContext): Login {
  switch (auth.type) {
    case "token":
      return async () => givenToken(auth, context);
    case "approle":
      return async (deadline) => exchange(client, auth, appRoleCredentials(auth, context), deadline);
  }
}

function givenToken(auth: AuthOf<"token">, { name, root, variables }: ProviderContext): Grant {
  const hint = `Set VAULT_TOKEN, run \`vault login\`, or set secrets.providers.${name}.auth.`;
  const grant = (text: string, origin: string): Grant => {
    const token = text.trim();
    if (/^[!-~]+$/.test(token)) return { token, origin };
    throw new ObsError("provider_login_failed", `${origin} does not hold a Vault token`, { hint });
  };
  if (auth.token) return grant(auth.token, "auth.token");
  if (auth.tokenFile) return grant(readText(resolve(root ?? "", auth.tokenFile)), auth.tokenFile);
  if (variables.VAULT_TOKEN) return grant(variables.VAULT_TOKEN, "VAULT_TOKEN");
  const saved = variables.HOME && join(variables.HOME, ".vault-token");
  if (saved && statIfPresent(saved)) return grant(readText(saved), "~/.vault-token");
  throw new ObsError("provider_login_failed", `the provider ${name} has no Vault token`, { hint });
}

function appRoleCredentials(auth: AuthOf<"approle">, context: ProviderContext): Record<string, unknown> {
  const { name, root, variables } = context;
  const roleId = auth.roleId ?? variables.VAULT_ROLE_ID;
  if (!roleId) {
    throw new ObsError("provider_login_failed", `the provider ${name} has no AppRole role ID`, {
      hint: `Set secrets.providers.${name}.auth.roleId or VAULT_ROLE_ID.`,
    });
  }
  const secretId =
    auth.secretId ?? (auth.secretIdFile ? readText(resolve(root ?? "", auth.secretIdFile)) : variables.VAULT_SECRET_ID);
  // A role may be bound to addresses alone, and need no secret ID.
  return { role_id: roleId.trim(), secret_id: secretId?.trim() };
}

/** Trades credentials for a token at an auth method's `login` endpoint. */
async function exchange(
  client: VaultClient,
  { type, mount = type }: { readonly type: string; readonly mount?: string | undefined },
  body: Record<string, unknown>,
  deadline: number,
): Promise<Grant> {
  const method = `auth/${trimSlashes(mount)}`;
  const reply = await client.send({ method: "POST", path: `${method}/login`, body, deadline });
  const token = recordAt(reply.body, "auth")?.client_token;
  if (reply.ok && typeof token === "string" && token !== "") return { token, origin: `the ${type} login` };
  throw new ObsError("provider_login_failed", `${client.label} refused the ${type} login (status ${reply.status})`, {
    hint: `Check that the credentials are right, and neither expired nor used up, and that ${method} is enabled in this namespace.`,
  });
}
