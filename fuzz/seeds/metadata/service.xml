<EntityDescriptor xmlns="urn:oasis:names:tc:SAML:2.0:metadata" entityID="urn:b">
<SPSSODescriptor AuthnRequestsSigned="true">
<AssertionConsumerService Binding="urn:oasis:names:tc:SAML:2.0:bindings:HTTP-POST" Location="https://b.example/acs" index="0" isDefault="true"/>
<AttributeConsumingService index="1"><RequestedAttribute Name="role"/></AttributeConsumingService></SPSSODescriptor>
<RoleDescriptor xmlns:i="http://www.w3.org/2001/XMLSchema-instance" xmlns:f="http://docs.oasis-open.org/wsfed/federation/200706" i:type="f:ApplicationServiceType" ServiceDisplayName="B">
<f:PassiveRequestorEndpoint><EndpointReference xmlns="http://www.w3.org/2005/08/addressing"><Address>https://b.example/</Address></EndpointReference></f:PassiveRequestorEndpoint></RoleDescriptor>
<Organization><OrganizationDisplayName xml:lang="de">B</OrganizationDisplayName></Organization></EntityDescriptor>
