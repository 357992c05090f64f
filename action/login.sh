# shellcheck shell=bash
# Turns the login inputs into --set flags. obs takes those as data, and asks for the OIDC token itself.

LOGIN_INPUTS="ADDRESS ROLE AUDIENCE REGION TENANT_ID CLIENT_ID PROJECT WORKLOAD_IDENTITY_PROVIDER SERVICE_ACCOUNT IDENTITY_ID"

# The key of a provider's entry that an input sets. Empty if the provider has no use for the input.
key_of() {
  case $INPUT_PROVIDER:$1 in
    *:AUDIENCE) echo auth.audience ;;
    vault:ADDRESS | azure:ADDRESS | infisical:ADDRESS) echo address ;;
    aws-*:ADDRESS | gcp:ADDRESS) echo endpoint ;;
    vault:ROLE) echo auth.role ;;
    aws-*:ROLE) echo auth.roleArn ;;
    aws-*:REGION) echo region ;;
    azure:TENANT_ID) echo auth.tenantId ;;
    azure:CLIENT_ID) echo auth.clientId ;;
    gcp:PROJECT) echo project ;;
    gcp:WORKLOAD_IDENTITY_PROVIDER) echo auth.provider ;;
    gcp:SERVICE_ACCOUNT) echo auth.serviceAccount ;;
    infisical:PROJECT) echo project_id ;;
    infisical:IDENTITY_ID) echo auth.identityId ;;
  esac
}

input_name() {
  tr 'A-Z_' 'a-z-' <<<"$1"
}

add_setting() {
  [[ $1 == [A-Za-z]*=* ]] || fail "Each line of the input settings must be KEY=VALUE."
  flags+=("--set=secrets.providers.$provider_name.$1")
}

# True unless the config surely has no routing. Any other failure is for the real command to report.
has_routing() {
  local report
  report=$(obs config get secrets.routing --offline --json "${flags[@]}" 2>&1) ||
    [[ ! $report =~ \"code\":\"(config_key_not_found|no_project)\" ]]
}

# Appends to the array `flags`.
add_login() {
  local input variable key method=oidc
  case $INPUT_PROVIDER in
    "")
      for input in $LOGIN_INPUTS PROVIDER_NAME SETTINGS; do
        variable=INPUT_$input
        [[ -z ${!variable} ]] || fail "The input $(input_name "$input") needs the input provider."
      done
      return
      ;;
    vault) method=jwt ;;
    aws-secrets | aws-ssm | azure | gcp | infisical) ;;
    *) fail "The input provider must be vault, aws-secrets, aws-ssm, azure, gcp or infisical." ;;
  esac
  provider_name=${INPUT_PROVIDER_NAME:-$INPUT_PROVIDER}
  [[ $provider_name =~ ^[A-Za-z0-9_-]+$ ]] || fail "The input provider-name must be letters, digits, _ and -."

  add_setting "type=$INPUT_PROVIDER"
  add_setting "auth.type=$method"
  for input in $LOGIN_INPUTS; do
    variable=INPUT_$input
    [[ -n ${!variable} ]] || continue
    key=$(key_of "$input")
    [[ -n $key ]] || fail "The input $(input_name "$input") does not apply to $INPUT_PROVIDER. Remove it."
    add_setting "$key=${!variable}"
  done
  each_line "$INPUT_SETTINGS" add_setting
  has_routing || flags+=("--set=secrets.routing.fallback=$provider_name")
}
